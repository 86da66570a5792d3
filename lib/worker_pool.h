// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <chrono>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace gr::otfs {

//! Threads that share out numbered jobs. The caller is worker 0.
class worker_pool
{
public:
    //! job(index, worker) must not throw.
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

    //! Returns once jobs 0 to count - 1 are all done.
    void run(int count)
    {
        std::unique_lock lock(d_mutex);
        d_next = 0;
        d_count = d_unfinished = count;
        if (count > 1)
            d_wake.notify_all();
        work(lock, 0);
        await(d_done, lock, [&] { return d_unfinished == 0; });
    }

private:
    //! A thread that sleeps between batches wakes late, and often on the other worker's core.
    template <class Ready>
    static void
    await(std::condition_variable& signal, std::unique_lock<std::mutex>& lock, Ready ready)
    {
        const auto until = std::chrono::steady_clock::now() + std::chrono::milliseconds(1);
        while (!ready() && std::chrono::steady_clock::now() < until) {
            lock.unlock();
            std::this_thread::yield();
            lock.lock();
        }
        signal.wait(lock, ready);
    }

    void work(std::unique_lock<std::mutex>& lock, int worker)
    {
        while (d_next < d_count) {
            const int index = d_next++;
            lock.unlock();
            d_job(index, worker);
            lock.lock();
            if (--d_unfinished == 0)
                d_done.notify_one();
        }
    }

    void serve(int worker)
    {
        std::unique_lock lock(d_mutex);
        while (!d_leaving) {
            work(lock, worker);
            await(d_wake, lock, [&] { return d_leaving || d_next < d_count; });
        }
    }

    const std::function<void(int, int)> d_job;
    std::mutex d_mutex;
    std::condition_variable d_wake, d_done;
    int d_next = 0, d_count = 0, d_unfinished = 0;
    bool d_leaving = false;
    std::vector<std::thread> d_threads;
};

} // namespace gr::otfs
