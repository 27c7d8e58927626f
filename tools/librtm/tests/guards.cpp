// SPDX-License-Identifier: GPL-2.0-only OR MIT
// rtm.hpp with the standard library's guards. Usage: guards module|futex
#include <atomic>
#include <condition_variable>
#include <fstream>
#include <mutex>
#include <shared_mutex>
#include <string>
#include <thread>

#include <rtm.hpp>

#include "check.h"

using namespace std::chrono;

static rtm::mutex mutex;
static rtm::shared_mutex table;

struct half_speed_clock {
	using duration = nanoseconds;
	using time_point = std::chrono::time_point<half_speed_clock>;

	static time_point now() { return time_point(steady_clock::now().time_since_epoch() / 2); }
};

template <class Body> static void elsewhere(Body body) { std::thread(body).join(); }

template <class Body> static int thrown_by(Body body)
{
	try {
		body();
	} catch (const std::system_error &error) {
		return error.code().value();
	}
	return 0;
}

template <class Condition> static void wait_until(Condition holds)
{
	while (!holds())
		std::this_thread::sleep_for(1ms);
}

// Both backends set the word's top bit before a thread sleeps.
static bool has_waiter(rtm::mutex &lock)
{
	return __atomic_load_n(&lock.native_handle()->word, __ATOMIC_RELAXED) >> 31;
}

static bool is_asleep(pid_t thread)
{
	std::string stat;
	std::getline(std::ifstream("/proc/self/task/" + std::to_string(thread) + "/stat"), stat);
	return stat.find(") S ") != stat.npos;
}

static void guards_exclude()
{
	int count = 0;
	auto add = [&](auto &first, auto &second) {
		for (int round = 0; round < 200; round++) {
			std::scoped_lock both(first, second);
			int before = count;
			std::this_thread::yield();
			count = before + 1;
		}
	};
	std::thread other([&] { add(mutex, table); });
	add(table, mutex);
	other.join();
	EXPECT(count, 400);
}

static void readers_share_up_to_the_limit()
{
	rtm::shared_mutex pair(2);
	pair.lock();
	pair.unlock_and_lock_shared();
	std::shared_lock first(pair, std::adopt_lock);
	elsewhere([&] {
		OK(pair.try_lock());
		std::shared_lock second(pair);
		elsewhere([&] { OK(pair.try_lock_shared()); });
	});
}

template <class Clock, class Guard> static void time_out_on(Guard &guard)
{
	auto deadline = Clock::now() + 5ms;
	OK(guard.try_lock_until(deadline));
	OK(Clock::now() < deadline);
	OK(guard.try_lock_until(Clock::time_point::min()));
}

template <class Guard> static void time_out(Guard guard)
{
	auto start = steady_clock::now();
	OK(guard.try_lock_for(duration<double>(0.005)));
	OK(steady_clock::now() - start < 5ms);
	OK(guard.try_lock_for(hours::min()));
	time_out_on<steady_clock>(guard);
	time_out_on<system_clock>(guard);
	time_out_on<half_speed_clock>(guard);
}

static void timed_forms_wait_their_time()
{
	std::scoped_lock both(mutex, table);
	elsewhere([] {
		time_out(std::unique_lock(mutex, std::defer_lock));
		time_out(std::unique_lock(table, std::defer_lock));
		time_out(std::shared_lock(table, std::defer_lock));
	});
}

static void the_longest_timeout_does_not_wrap()
{
	std::unique_lock held(mutex);
	std::thread waiter([] { OK(!std::unique_lock(mutex, hours::max())); });
	wait_until([] { return has_waiter(mutex); });
	held.unlock();
	waiter.join();
}

template <class Condition> static void a_condition_variable_takes_the_mutex()
{
	Condition changed;
	bool is_done = false;
	std::unique_lock held(mutex);
	std::thread other([&] {
		std::lock_guard guard(mutex);
		is_done = true;
		changed.notify_one();
	});
	changed.wait(held, [&] { return is_done; });
	other.join();
}

template <class Clock> static void wait_out_on(std::unique_lock<rtm::mutex> &held)
{
	rtm::condition_variable quiet;
	auto deadline = Clock::now() + 5ms;
	while (quiet.wait_until(held, deadline) == std::cv_status::no_timeout)
		OK(!(std::is_same_v<Clock, half_speed_clock>));
	OK(Clock::now() < deadline);
	deadline = Clock::now() + 5ms;
	OK(quiet.wait_until(held, deadline, [] { return false; }));
	OK(Clock::now() < deadline);
	OK(quiet.wait_until(held, Clock::time_point::min()) != std::cv_status::timeout);
}

static void timed_waits_take_their_time()
{
	rtm::condition_variable quiet;
	std::unique_lock held(mutex);
	auto start = steady_clock::now();
	OK(quiet.wait_for(held, duration<double>(0.005)) != std::cv_status::timeout);
	OK(steady_clock::now() - start < 5ms);
	int looks = 0;
	EXPECT(quiet.wait_for(held, hours::min(), [&] { return ++looks == 2; }), true);
	wait_out_on<steady_clock>(held);
	wait_out_on<system_clock>(held);
	wait_out_on<half_speed_clock>(held);
	EXPECT(rtm_mutex_lock(mutex.native_handle()), EDEADLK);
}

static void the_longest_wait_is_ended_by_notify_all()
{
	rtm::condition_variable changed;
	int waiters = 0;
	auto wait = [&] {
		std::unique_lock held(mutex);
		waiters++;
		EXPECT(changed.wait_for(held, hours::max(), [&] { return waiters == 0; }), true);
	};
	std::thread first(wait), second(wait);
	wait_until([&] {
		std::lock_guard held(mutex);
		return waiters == 2;
	});
	mutex.lock();
	waiters = 0;
	mutex.unlock();
	changed.notify_all();
	first.join();
	second.join();
}

static void a_wait_needs_a_guard_that_owns()
{
	rtm::condition_variable quiet;
	std::unique_lock<rtm::mutex> empty, deferred(mutex, std::defer_lock);
	EXPECT(thrown_by([&] { quiet.wait(empty); }), EPERM);
	EXPECT(thrown_by([&] { quiet.wait_for(deferred, 1h); }), EPERM);
}

static void a_wait_that_would_deadlock_throws_without_the_mutex()
{
	rtm::mutex outer;
	rtm::condition_variable changed;
	std::unique_lock held_outer(outer), held(mutex);
	std::atomic<pid_t> crossing_id{0};
	std::thread crossing([&] {
		crossing_id = gettid();
		std::lock_guard first(mutex), second(outer);
	});
	std::thread notifier([&] {
		// Until it sleeps, its own search could be the one to find the cycle.
		wait_until([&] { return has_waiter(outer) && is_asleep(crossing_id); });
		changed.notify_one();
	});
	EXPECT(thrown_by([&] { changed.wait(held); }), EDEADLK);
	OK(held.owns_lock());
	held_outer.unlock();
	crossing.join();
	notifier.join();
	held.lock();
}

static void a_wait_that_meets_a_dead_owner_throws_without_the_mutex()
{
	rtm::mutex abandoned;
	rtm::condition_variable changed;
	std::unique_lock held(abandoned);
	std::thread dying([&] {
		abandoned.lock();
		changed.notify_one();
	});
	EXPECT(thrown_by([&] { changed.wait(held); }), EOWNERDEAD);
	OK(held.owns_lock());
	EXPECT(rtm_mutex_unlock(abandoned.native_handle()), EPERM);
	dying.join();
}

static void a_deadlock_throws()
{
	std::lock_guard held(mutex);
	EXPECT(thrown_by([] { mutex.lock(); }), EDEADLK);
	OK(mutex.try_lock_for(1h));
}

static void a_dead_owner_throws_until_repaired()
{
	elsewhere([] { mutex.lock(); });
	EXPECT(thrown_by([] { mutex.lock(); }), EOWNERDEAD);
	EXPECT(thrown_by([] { mutex.try_lock(); }), EOWNERDEAD);
	EXPECT(rtm_mutex_lock(mutex.native_handle()), EOWNERDEAD);
	OK(rtm_mutex_consistent(mutex.native_handle()));
	mutex.unlock();
	OK(thrown_by([] { std::lock_guard held(mutex); }));
}

int main(int argc, char **argv)
{
	EXPECT(argc, 2);
	alarm(60);
	bool has_module = std::string(argv[1]) == "module";
	if (!has_module) {
		EXPECT(thrown_by([] { mutex.try_lock(); }), ENODEV);
		OK(rtm_allow_fallback());
	}
	guards_exclude();
	readers_share_up_to_the_limit();
	timed_forms_wait_their_time();
	the_longest_timeout_does_not_wrap();
	a_condition_variable_takes_the_mutex<std::condition_variable_any>();
	a_condition_variable_takes_the_mutex<rtm::condition_variable>();
	timed_waits_take_their_time();
	the_longest_wait_is_ended_by_notify_all();
	a_wait_needs_a_guard_that_owns();
	a_deadlock_throws();
	if (has_module) {
		a_dead_owner_throws_until_repaired();
		a_wait_that_would_deadlock_throws_without_the_mutex();
		a_wait_that_meets_a_dead_owner_throws_without_the_mutex();
	}
}
