// SPDX-License-Identifier: GPL-2.0
// The C++ library's locks, some of which call pthread from inside libstdc++.so.
#include <condition_variable>
#include <mutex>
#include <shared_mutex>

#include "case.h"

using namespace std::chrono_literals;

// A method, as a function that an actor can call.
template <typename Object, auto method> static int call(Object *object)
{
	(object->*method)();
	return 0;
}

template <typename Lock> static int lock_soon(Lock *lock)
{
	return !lock->try_lock_for(100s);
}

template <typename Lock, auto hold = &Lock::lock, auto release = &Lock::unlock>
static void check_inheritance(int (*want)(Lock *) = (call<Lock, &Lock::lock>))
{
	auto low = actor("low", 0), high = actor("high", 30);
	Lock lock;

	RUN(low, (call<Lock, hold>), &lock);
	BLOCK(high, want, &lock);
	RUNS_AT(low, 30);
	RUN(low, (call<Lock, release>), &lock);
	OK(finish(high));
	RUN(high, (call<Lock, &Lock::unlock>), &lock);
}

CASE(OURS, the_standard_mutexes_inherit)
{
	using Shared = std::shared_mutex;
	using Timed = std::shared_timed_mutex;

	check_inheritance<std::mutex>();
	check_inheritance<std::recursive_mutex>();
	check_inheritance<std::timed_mutex>(lock_soon);
	check_inheritance<Shared, &Shared::lock_shared, &Shared::unlock_shared>();
	check_inheritance<Timed, &Timed::lock_shared, &Timed::unlock_shared>(lock_soon);
}

namespace {
struct Monitor {
	std::mutex mutex;
	std::condition_variable changed;

	void wait()
	{
		std::unique_lock guard(mutex);
		changed.wait(guard);
	}
};
} // namespace

CASE(OURS, a_notified_standard_waiter_boosts_the_holder)
{
	auto waiter = actor("waiter", 30);
	Monitor monitor;

	BLOCK(waiter, (call<Monitor, &Monitor::wait>), &monitor);
	std::unique_lock guard(monitor.mutex);
	monitor.changed.notify_one();
	UNTIL(thread_effective_priority(thread_id()) == 30);
	TRUE(monitor.changed.wait_for(guard, 5ms) == std::cv_status::timeout);
	finish(waiter);
}

CASE(ALL, cancelling_a_standard_wait_runs_the_guards_destructor)
{
	auto waiter = actor("waiter", 0);
	Monitor monitor;

	BLOCK(waiter, (call<Monitor, &Monitor::wait>), &monitor);
	cancel(waiter);
	TRUE(monitor.mutex.try_lock());
	monitor.mutex.unlock();
}
