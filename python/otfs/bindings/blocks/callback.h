// SPDX-License-Identifier: GPL-3.0-or-later
// Calls from the scheduler's threads into Python: taking the GIL, translating exceptions, and
// staying out of an interpreter that is exiting.
#pragma once

#include "convert.h"

#include <boost/thread/exceptions.hpp>

#include <atomic>
#include <chrono>
#include <memory>
#include <thread>

namespace gr::otfs::python {

/*!
 * Lets a thread that often calls Python keep its thread state. The caller holds the GIL.
 *
 * Python makes a state for a foreign thread each time that it enters, and maps a stack for it,
 * which costs more than a short function does. A thread that keeps coming keeps its state. That
 * is never freed, since a thread that waited for the GIL as it ended could hang its joiner.
 */
inline void keep_thread_state()
{
    constexpr unsigned OFTEN = 100; // calls
    thread_local unsigned calls = 0;
    if (calls <= OFTEN && calls++ == OFTEN)
        py::gil_scoped_acquire().inc_ref();
}

/*!
 * A Python function that a block's thread calls. The block owns it, so a block that Python no
 * longer names keeps working, where one derived from gr.basic_block would crash.
 */
class callback
{
public:
    explicit callback(py::function function) : d_function(std::move(function)) {}
    callback(const callback&) = delete;
    callback& operator=(const callback&) = delete;

    ~callback()
    {
        if (!d_function)
            return;
        const in_flight counted;
        if (s_closing) {
            d_function.release();
            return;
        }
        const py::gil_scoped_acquire locked;
        d_function = {};
    }

    //! Returns use(function), run with the GIL held. Python's exceptions leave as
    //! std::runtime_error.
    template <class Use>
    auto call(Use use) const
    {
        const in_flight counted;
        if (s_closing)
            throw boost::thread_interrupted(); // how the scheduler itself ends a thread
        const py::gil_scoped_acquire locked;
        keep_thread_state();
        try {
            return use(d_function);
        } catch (const py::error_already_set& error) {
            const std::string text = py::str(error.value());
            if (error.matches(PyExc_ValueError))
                throw std::runtime_error(text);
            throw std::runtime_error(std::string(py::str(error.type().attr("__name__"))) +
                                     ": " + text);
        }
    }

    //! Does the same and frees the function, which spares taking the GIL again for that.
    template <class Use>
    auto call_last(Use use)
    {
        return call(
            [&](const py::function&) { return use(py::function(std::move(d_function))); });
    }

    //! Refuses new calls and waits for those under way, for atexit. A thread that asks a dying
    //! interpreter for the GIL aborts the process.
    static void close()
    {
        s_closing = true;
        const py::gil_scoped_release unlocked;
        while (s_calls > 0)
            std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }

private:
    //! Counts a call for as long as it lives.
    struct in_flight {
        in_flight() { s_calls++; }
        ~in_flight() { s_calls--; }
    };

    static inline std::atomic<bool> s_closing{false};
    static inline std::atomic<int> s_calls{0};
    py::function d_function;
};

//! Returns a callback that threads may copy and destroy without the GIL, as std::function does.
inline std::shared_ptr<callback> share(py::function function)
{
    return std::make_shared<callback>(std::move(function));
}

} // namespace gr::otfs::python
