// SPDX-License-Identifier: GPL-3.0-or-later
// Samples the share of a process's CPU time that holds Python's global interpreter lock. From
// Linux 6.3 on, a timer of CPU time interrupts whichever thread is running, and that thread
// says whether it holds the lock.
#include <atomic>
#include <csignal>
#include <ctime>

extern "C" int PyGILState_Check();

namespace {

std::atomic<long> ticks, held;
timer_t timer;

void tick(int)
{
    ticks++;
    held += PyGILState_Check();
}

} // namespace

//! Starts to take a sample for each millisecond of CPU time.
extern "C" void start()
{
    struct sigaction action = {};
    action.sa_handler = tick;
    action.sa_flags = SA_RESTART;
    sigevent event = {};
    event.sigev_notify = SIGEV_SIGNAL;
    event.sigev_signo = SIGRTMIN; // GNU Radio's threads block SIGPROF
    sigaction(event.sigev_signo, &action, nullptr);
    timer_create(CLOCK_PROCESS_CPUTIME_ID, &event, &timer);
    const itimerspec each_millisecond{{0, 1000000}, {0, 1000000}};
    timer_settime(timer, 0, &each_millisecond, nullptr);
}

//! Stops, and returns the share of the samples, from 0 to 1, in which the lock was held.
extern "C" double stop()
{
    timer_delete(timer);
    return double(held) / double(ticks);
}
