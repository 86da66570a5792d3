// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>
#include <utility>
#include <vector>

namespace gr::otfs {

//! Threads that share out numbered jobs, and sleep between them. The caller is worker 0.
class worker_pool
{
public:
    //! A job is job(index, worker).
    worker_pool(int workers, std::function<void(int, int)> job) : d_job(std::move(job))
    {
        for (int worker = 1; worker < workers; worker++)
            d_threads.emplace_back([this, worker] { serve(worker); });
    }

    ~worker_pool()
    {
        std::unique_lock lock(d_mutex);
        d_leaving = true;
        lock.unlock();
        d_wake.notify_all();
        for (std::thread& thread : d_threads)
            thread.join();
    }

    int size() const { return 1 + int(d_threads.size()); }

    //! Returns once jobs 0 to count - 1 are all done, or then throws what one of them has.
    void run(int count)
    {
        std::unique_lock lock(d_mutex);
        d_next = 0;
        d_count = d_unfinished = count;
        for (int others = 1; others < std::min(count, size()); others++)
            d_wake.notify_one();
        work(lock, 0);
        d_done.wait(lock, [&] { return d_unfinished == 0; });
        if (d_thrown)
            std::rethrow_exception(std::exchange(d_thrown, nullptr));
    }

private:
    void work(std::unique_lock<std::mutex>& lock, int worker)
    {
        while (d_next < d_count) {
            const int index = d_next++;
            lock.unlock();
            try {
                d_job(index, worker);
                lock.lock();
            } catch (...) {
                lock.lock();
                d_thrown = std::current_exception();
            }
            if (--d_unfinished == 0)
                d_done.notify_one();
        }
    }

    void serve(int worker)
    {
        std::unique_lock lock(d_mutex);
        while (!d_leaving) {
            work(lock, worker);
            d_wake.wait(lock, [&] { return d_leaving || d_next < d_count; });
        }
    }

    const std::function<void(int, int)> d_job;
    std::mutex d_mutex;
    std::condition_variable d_wake, d_done;
    int d_next = 0, d_count = 0, d_unfinished = 0;
    bool d_leaving = false;
    std::exception_ptr d_thrown;
    std::vector<std::thread> d_threads;
};

} // namespace gr::otfs
