// SPDX-License-Identifier: GPL-2.0-only OR MIT
// librtm for C++11 and later. rtm::mutex stands in for std::mutex and std::timed_mutex,
// rtm::shared_mutex for std::shared_mutex and std::shared_timed_mutex, and rtm::condition_variable
// for std::condition_variable. rtm.h says how they behave.
//
// A try returns false if the lock is busy, the time is up or the wait would deadlock. Any other
// failure throws std::system_error, or aborts where exceptions are off, and the lock is then not
// held. That includes std::errc::owner_dead: to repair, lock native_handle() with the C functions.
#ifndef RTM_HPP
#define RTM_HPP

#include <cerrno>
#include <chrono>
#include <cmath>
#include <condition_variable>
#include <cstdio>
#include <cstdlib>
#include <limits>
#include <mutex>
#include <system_error>
#include <utility>

#include "rtm.h"

namespace rtm {
namespace detail {

[[noreturn]] inline void fail(int status)
{
	std::system_error error(status, std::generic_category(), "rtm: cannot lock");
#ifdef __cpp_exceptions
	throw error;
#else
	std::fprintf(stderr, "%s\n", error.what());
	std::abort();
#endif
}

inline void release(rtm_mutex_t *mutex) { rtm_mutex_unlock(mutex); }
inline void release(rtm_rwlock_t *lock) { rtm_rwlock_unlock(lock); }

template <class Lock> void require(Lock *lock, int status)
{
	if (status == 0)
		return;
	if (status == EOWNERDEAD)
		release(lock);
	fail(status);
}

template <class Lock> bool attempt(Lock *lock, int status)
{
	if (status == EBUSY || status == ETIMEDOUT || status == EDEADLK)
		return false;
	require(lock, status);
	return true;
}

// Every duration converts to this without overflow, hours::max() included.
using nanoseconds = std::chrono::duration<long double, std::nano>;

template <class Clock> nanoseconds now() { return Clock::now().time_since_epoch(); }

inline timespec to_timespec(nanoseconds time)
{
	const long long second = 1000000000;
	const long double never = std::fmin(9e18L, std::numeric_limits<time_t>::max() * 1e9L);
	auto count = static_cast<long long>(std::ceil(std::fmin(std::fmax(time.count(), 0.0L), never)));
	timespec result{};
	result.tv_sec = static_cast<time_t>(count / second);
	result.tv_nsec = static_cast<long>(count % second);
	return result;
}

template <class Lock> using clocklock = int (*)(Lock *, clockid_t, const timespec *);

template <class Lock> int wait_for(clocklock<Lock> take, Lock *lock, nanoseconds timeout)
{
	timespec deadline = to_timespec(now<std::chrono::steady_clock>() + timeout);
	return take(lock, CLOCK_MONOTONIC, &deadline);
}

template <class Lock, class Duration>
int wait_until(clocklock<Lock> take, Lock *lock,
	       const std::chrono::time_point<std::chrono::system_clock, Duration> &time)
{
	timespec deadline = to_timespec(time.time_since_epoch());
	return take(lock, CLOCK_REALTIME, &deadline);
}

// Another clock may run slower than the kernel's.
template <class Lock, class Clock, class Duration>
int wait_until(clocklock<Lock> take, Lock *lock, const std::chrono::time_point<Clock, Duration> &time)
{
	const nanoseconds deadline = time.time_since_epoch();
	int status;
	do
		status = wait_for(take, lock, deadline - now<Clock>());
	while (status == ETIMEDOUT && now<Clock>() < deadline);
	return status;
}

} // namespace detail

class mutex {
public:
	using native_handle_type = rtm_mutex_t *;

	constexpr mutex() noexcept : raw_ RTM_MUTEX_INITIALIZER {}
	mutex(const mutex &) = delete;
	mutex &operator=(const mutex &) = delete;

	void lock() { detail::require(&raw_, rtm_mutex_lock(&raw_)); }
	bool try_lock() { return detail::attempt(&raw_, rtm_mutex_trylock(&raw_)); }
	void unlock() noexcept { rtm_mutex_unlock(&raw_); }

	template <class Rep, class Period>
	bool try_lock_for(const std::chrono::duration<Rep, Period> &timeout)
	{
		return detail::attempt(&raw_, detail::wait_for(rtm_mutex_clocklock, &raw_, timeout));
	}

	template <class Clock, class Duration>
	bool try_lock_until(const std::chrono::time_point<Clock, Duration> &time)
	{
		return detail::attempt(&raw_, detail::wait_until(rtm_mutex_clocklock, &raw_, time));
	}

	native_handle_type native_handle() noexcept { return &raw_; }

private:
	rtm_mutex_t raw_;
};

class shared_mutex {
public:
	using native_handle_type = rtm_rwlock_t *;

	constexpr shared_mutex() noexcept : shared_mutex(0) {}
	// At most max_readers threads read at once, or any number for 0.
	constexpr explicit shared_mutex(unsigned int max_readers) noexcept : raw_{0, 0, 0, max_readers, {}} {}
	shared_mutex(const shared_mutex &) = delete;
	shared_mutex &operator=(const shared_mutex &) = delete;

	void lock() { detail::require(&raw_, rtm_rwlock_wrlock(&raw_)); }
	bool try_lock() { return detail::attempt(&raw_, rtm_rwlock_trywrlock(&raw_)); }
	void unlock() noexcept { rtm_rwlock_unlock(&raw_); }

	template <class Rep, class Period>
	bool try_lock_for(const std::chrono::duration<Rep, Period> &timeout)
	{
		return detail::attempt(&raw_, detail::wait_for(rtm_rwlock_clockwrlock, &raw_, timeout));
	}

	template <class Clock, class Duration>
	bool try_lock_until(const std::chrono::time_point<Clock, Duration> &time)
	{
		return detail::attempt(&raw_, detail::wait_until(rtm_rwlock_clockwrlock, &raw_, time));
	}

	void lock_shared() { detail::require(&raw_, rtm_rwlock_rdlock(&raw_)); }
	bool try_lock_shared() { return detail::attempt(&raw_, rtm_rwlock_tryrdlock(&raw_)); }
	void unlock_shared() noexcept { rtm_rwlock_unlock(&raw_); }

	template <class Rep, class Period>
	bool try_lock_shared_for(const std::chrono::duration<Rep, Period> &timeout)
	{
		return detail::attempt(&raw_, detail::wait_for(rtm_rwlock_clockrdlock, &raw_, timeout));
	}

	template <class Clock, class Duration>
	bool try_lock_shared_until(const std::chrono::time_point<Clock, Duration> &time)
	{
		return detail::attempt(&raw_, detail::wait_until(rtm_rwlock_clockrdlock, &raw_, time));
	}

	// Turns the caller's exclusive hold into a shared one, with no writer in between. If it throws,
	// the exclusive hold remains.
	void unlock_and_lock_shared() { detail::require(&raw_, rtm_rwlock_downgrade(&raw_)); }

	native_handle_type native_handle() noexcept { return &raw_; }

private:
	rtm_rwlock_t raw_;
};

// A wait that cannot take the mutex again throws as lock() would, and its guard then owns nothing.
class condition_variable {
	using guard = std::unique_lock<mutex>;

public:
	using native_handle_type = rtm_cond_t *;

	constexpr condition_variable() noexcept : raw_ RTM_COND_INITIALIZER {}
	condition_variable(const condition_variable &) = delete;
	condition_variable &operator=(const condition_variable &) = delete;

	void notify_one() noexcept { rtm_cond_signal(&raw_); }
	void notify_all() noexcept { rtm_cond_broadcast(&raw_); }

	void wait(guard &lock) { finish(lock, rtm_cond_wait(&raw_, held_by(lock))); }

	template <class Predicate> void wait(guard &lock, Predicate is_ready)
	{
		while (!is_ready())
			wait(lock);
	}

	template <class Rep, class Period>
	std::cv_status wait_for(guard &lock, const std::chrono::duration<Rep, Period> &timeout)
	{
		return wait_on(CLOCK_MONOTONIC, lock, after(timeout).time_since_epoch());
	}

	template <class Rep, class Period, class Predicate>
	bool wait_for(guard &lock, const std::chrono::duration<Rep, Period> &timeout, Predicate is_ready)
	{
		return wait_until(lock, after(timeout), std::move(is_ready));
	}

	template <class Duration>
	std::cv_status wait_until(guard &lock,
				  const std::chrono::time_point<std::chrono::system_clock, Duration> &time)
	{
		return wait_on(CLOCK_REALTIME, lock, time.time_since_epoch());
	}

	// If the clock is slower than the kernel's, this wakes spuriously. To wait again could miss a
	// notification.
	template <class Clock, class Duration>
	std::cv_status wait_until(guard &lock, const std::chrono::time_point<Clock, Duration> &time)
	{
		const detail::nanoseconds deadline = time.time_since_epoch();
		std::cv_status status = wait_for(lock, deadline - detail::now<Clock>());
		return detail::now<Clock>() < deadline ? std::cv_status::no_timeout : status;
	}

	template <class Clock, class Duration, class Predicate>
	bool wait_until(guard &lock, const std::chrono::time_point<Clock, Duration> &time, Predicate is_ready)
	{
		while (!is_ready())
			if (wait_until(lock, time) == std::cv_status::timeout)
				return is_ready();
		return true;
	}

	native_handle_type native_handle() noexcept { return &raw_; }

private:
	using moment = std::chrono::time_point<std::chrono::steady_clock, detail::nanoseconds>;

	static moment after(detail::nanoseconds timeout) { return std::chrono::steady_clock::now() + timeout; }

	static rtm_mutex_t *held_by(guard &lock)
	{
		if (!lock.owns_lock())
			detail::fail(EPERM);
		return lock.mutex()->native_handle();
	}

	static std::cv_status finish(guard &lock, int status)
	{
		if (status == 0)
			return std::cv_status::no_timeout;
		if (status == ETIMEDOUT)
			return std::cv_status::timeout;
		if (status == EOWNERDEAD)
			lock.unlock();
		if (status == EDEADLK)
			lock = guard(*lock.release(), std::defer_lock);
		detail::fail(status);
	}

	// Once the wait has ended, *this may have been destroyed.
	std::cv_status wait_on(clockid_t clock, guard &lock, detail::nanoseconds time)
	{
		timespec deadline = detail::to_timespec(time);
		return finish(lock, rtm_cond_clockwait(&raw_, held_by(lock), clock, &deadline));
	}

	rtm_cond_t raw_;
};

} // namespace rtm

#endif // RTM_HPP
