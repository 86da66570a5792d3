// SPDX-License-Identifier: GPL-3.0-or-later
// A thread pool with one first-in, first-out queue of jobs.
#pragma once

#include "core/support/refuse.h"

#include <condition_variable>
#include <deque>
#include <functional>
#include <future>
#include <mutex>
#include <thread>
#include <vector>

namespace gr::otfs {

//! Threads that take jobs in turn, and sleep while there are none. A lone worker is the caller.
class worker_pool
{
public:
    //! \throws std::invalid_argument if the system will not start so many threads
    explicit worker_pool(int workers)
    {
        try {
            for (int worker = 0; worker < workers && workers > 1; worker++)
                d_threads.emplace_back([this, worker] { serve(worker); });
        } catch (const std::exception& error) {
            join_all(); // destroying a thread that still runs would abort the process
            refuse("only ", d_threads.size(), " of threads=", workers, " could be started (",
                   error.what(),
                   "): use fewer threads, or raise the limits on processes and memory");
        }
    }

    ~worker_pool() { join_all(); }

    //! Returns false if the jobs run on the calling thread.
    bool has_threads() const { return !d_threads.empty(); }

    //! Queues job(worker), and returns a future of what it gives or throws. `worker` numbers
    //! the thread, from 0.
    template <class Job, class Result = std::invoke_result_t<Job, int>>
    std::future<Result> submit(Job job)
    {
        const auto task = std::make_shared<std::packaged_task<Result(int)>>(std::move(job));
        std::future<Result> result = task->get_future();
        if (!has_threads()) {
            (*task)(0);
            return result;
        }
        std::unique_lock lock(d_mutex);
        d_jobs.emplace_back([task](int worker) { (*task)(worker); });
        lock.unlock();
        d_wake.notify_one();
        return result;
    }

    //! Calls job(index, worker) for each index below \p count, and waits for them all.
    template <class Job>
    void run(int count, const Job& job)
    {
        std::vector<std::future<void>> results;
        for (int index = 0; index < count; index++)
            if (has_threads() && count > 1)
                results.push_back(submit([&job, index](int worker) { job(index, worker); }));
            else
                job(index, 0);
        for (auto last = results.rbegin(); last != results.rend(); ++last)
            last->wait();
        for (std::future<void>& result : results)
            result.get();
    }

private:
    //! Lets the threads finish the jobs that are left, and joins them.
    void join_all()
    {
        std::unique_lock lock(d_mutex);
        d_closing = true;
        lock.unlock();
        d_wake.notify_all();
        for (std::thread& thread : d_threads)
            thread.join();
    }

    void serve(int worker)
    {
        while (const std::function<void(int)> job = next())
            job(worker);
    }

    //! Waits for a job and returns it, or returns null once the pool is closing.
    std::function<void(int)> next()
    {
        std::unique_lock lock(d_mutex);
        d_wake.wait(lock, [&] { return d_closing || !d_jobs.empty(); });
        if (d_jobs.empty())
            return {};
        std::function<void(int)> job = std::move(d_jobs.front());
        d_jobs.pop_front();
        return job;
    }

    std::mutex d_mutex;
    std::condition_variable d_wake;
    std::deque<std::function<void(int)>> d_jobs;
    bool d_closing = false;
    std::vector<std::thread> d_threads;
};

} // namespace gr::otfs
