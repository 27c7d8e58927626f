// SPDX-License-Identifier: GPL-2.0-only OR MIT
// rtm.hpp with the standard library's guards. Usage: guards module|futex
#include <condition_variable>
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
	// Both backends set the word's top bit before a thread sleeps.
	while (!(__atomic_load_n(&mutex.native_handle()->word, __ATOMIC_RELAXED) >> 31))
		std::this_thread::sleep_for(1ms);
	held.unlock();
	waiter.join();
}

static void a_condition_variable_takes_the_mutex()
{
	std::condition_variable_any changed;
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
	a_condition_variable_takes_the_mutex();
	a_deadlock_throws();
	if (has_module)
		a_dead_owner_throws_until_repaired();
}
