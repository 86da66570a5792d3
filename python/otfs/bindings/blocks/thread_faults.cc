// SPDX-License-Identifier: GPL-3.0-or-later
// Collects the exceptions that end a driver's threads, which Python cannot otherwise see.
//
// GNU Radio only logs an exception that leaves a block's start() or work(), and the flowgraph
// then waits for that block for ever. One that leaves stop(), or a thread of the driver's own,
// aborts the process. _blocks/guarded_graph.py calls the two functions at the end.
#include "module.h"

#include <gnuradio/logger.h>
#include <spdlog/sinks/dist_sink.h>
#ifdef __linux__
#include <sys/syscall.h>
#include <unistd.h>
#endif

#include <atomic>
#include <chrono>
#include <exception>
#include <string>
#include <thread>
#include <utility>

namespace gr::otfs::python {
namespace {

// Never freed, since a driver's thread may fail while the process exits.
std::atomic<const std::string*> first_fault{nullptr};
std::atomic<std::terminate_handler> previous_handler{nullptr};
std::atomic<std::thread::id> watching_thread;

//! Keeps the text, if it is of the first fault.
void record_fault(const std::string& text)
{
    const std::string* none = nullptr;
    const auto* fault = new std::string(text);
    if (!first_fault.compare_exchange_strong(none, fault))
        delete fault;
}

//! Takes the scheduler's reports of failed blocks out of the log. It passes on all else, but
//! for repeats: gr-soapy logs each time-out of a radio that has gone, ten a second.
class log_filter : public spdlog::sinks::dist_sink_mt
{
public:
    using dist_sink::dist_sink;

protected:
    void sink_it_(const spdlog::details::log_msg& message) override
    {
        const std::string logger(message.logger_name.data(), message.logger_name.size());
        const std::string text(message.payload.data(), message.payload.size());
        if (logger == "thread_body_wrapper" && message.level >= spdlog::level::err)
            record_fault(text);
        else if (std::exchange(d_last_text, text) != text)
            dist_sink::sink_it_(message);
    }

private:
    std::string d_last_text;
};

//! Puts a log_filter ahead of the sinks of GNU Radio's log.
void filter_log()
{
    const auto backend = std::static_pointer_cast<spdlog::sinks::dist_sink_mt>(
        gr::logging::singleton().default_backend());
    backend->set_sinks({std::make_shared<log_filter>(backend->sinks())});
}

//! Handles std::terminate() by ending the calling thread, and not the process.
[[noreturn]] void end_thread()
{
    // Python could not go on without the thread that watches, or the one that holds the GIL.
    if (std::this_thread::get_id() == watching_thread.load() ||
        (Py_IsInitialized() && PyGILState_Check()))
        previous_handler.load()();
    try {
        if (const auto thrown = std::current_exception())
            std::rethrow_exception(thrown);
    } catch (const std::exception& error) {
        record_fault(error.what());
    } catch (...) { // recorded below
    }
    record_fault("unknown error");
#ifdef __linux__
    // gr-iio joins its threads. pthread_exit() would unwind the stack, which aborts from here.
    syscall(SYS_exit, 0);
#endif
    for (;;) // other systems have no such call, so there the thread only sleeps
        std::this_thread::sleep_for(std::chrono::hours(1));
}

//! Starts to collect faults. Each new top_block takes the terminate handler back, so call it
//! again after one is made.
void catch_thread_faults()
{
    watching_thread = std::this_thread::get_id();
    if (!previous_handler) {
        previous_handler = std::get_terminate();
        filter_log();
    }
    std::set_terminate(end_thread);
}

//! Returns the text of the first fault in this process as bytes, or None if there has been
//! none.
py::object first_thread_fault()
{
    const std::string* fault = first_fault;
    return fault ? py::object(py::bytes(fault->c_str())) : py::none();
}

} // namespace

void bind_thread_faults(py::module& module)
{
    module.def("catch_thread_faults", &catch_thread_faults);
    module.def("first_thread_fault", &first_thread_fault);
}

} // namespace gr::otfs::python
