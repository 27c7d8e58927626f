// SPDX-License-Identifier: GPL-2.0
// Usage: control-loop [CYCLES]
//
// A program that knows nothing of rust_rtmutex. In each cycle a control thread must update a table
// by a deadline. Two lowly threads are reading the table just then, and a hog wants the CPU.

#include <atomic>
#include <cerrno>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <mutex>
#include <shared_mutex>
#include <thread>

#include <sched.h>
#include <semaphore.h>

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;
using Milliseconds = std::chrono::duration<double, std::milli>;

constexpr auto PERIOD = 150ms, DEADLINE = 50ms, READING = 2ms, HOGGING = 100ms;
// The second reader outranks the first, so that they both get in.
constexpr int FIRST_READER = 10, SECOND_READER = 11, HOG = 20, CONTROL = 30;

// Threads start each other by cues, so that every cycle is the worst case.
class Cue {
public:
	Cue() { sem_init(&count, 0, 0); }
	~Cue() { sem_destroy(&count); }
	void give() { sem_post(&count); }
	void await() { while (sem_wait(&count)) {} }

private:
	sem_t count;
};

static std::shared_mutex table;
static std::atomic<int> hog_bursts;
static Cue ready, reading;
static long cycles = 8;

static void check(int result, const char *what)
{
	if (result < 0) {
		std::fprintf(stderr, "control-loop: cannot %s: %s\n", what, std::strerror(errno));
		std::exit(1);
	}
}

static void set_priority(int priority)
{
	sched_param param = {};
	param.sched_priority = priority;
	check(sched_setscheduler(0, SCHED_FIFO, &param), "get real-time priority");
}

static void stay_on_this_cpu()
{
	cpu_set_t cpus;
	CPU_ZERO(&cpus);
	CPU_SET(sched_getcpu(), &cpus);
	check(sched_setaffinity(0, sizeof(cpus), &cpus), "keep to one CPU");
}

static Clock::duration cpu_time()
{
	timespec now;
	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
	return std::chrono::seconds(now.tv_sec) + std::chrono::nanoseconds(now.tv_nsec);
}

static void work(Clock::duration amount)
{
	for (auto end = cpu_time() + amount; cpu_time() < end;) {}
}

static void read_table()
{
	std::shared_lock lock(table);
	reading.give();
	work(READING);
}

static void hog_cpu()
{
	hog_bursts++;
	work(HOGGING);
}

// A thread that does its job once in each cycle, on cue.
class Worker {
public:
	Worker(int priority, void (*job)()) : thread(&Worker::run, this, priority, job) { ready.await(); }
	~Worker() { thread.join(); }
	void start() { cue.give(); }

private:
	void run(int priority, void (*job)())
	{
		set_priority(priority);
		ready.give();
		for (long cycle = 0; cycle <= cycles; cycle++) {
			cue.await();
			job();
		}
	}

	Cue cue;
	std::thread thread;
};

int main(int argc, char **argv)
{
	char *rest = nullptr;
	if (argc > 1)
		cycles = std::strtol(argv[1], &rest, 10);
	if (argc > 2 || (rest && *rest) || cycles < 1) {
		std::fputs("usage: control-loop [CYCLES]\n", stderr);
		return 2;
	}

	stay_on_this_cpu();
	set_priority(CONTROL);
	Worker readers[] = { { FIRST_READER, read_table }, { SECOND_READER, read_table } };
	Worker hog(HOG, hog_cpu);

	long missed = 0, inverted = 0;
	std::printf("waits in ms:");
	for (long cycle = 0; cycle <= cycles; cycle++) {
		auto next_cycle = Clock::now() + PERIOD;
		for (auto &reader : readers) {
			reader.start();
			reading.await();
		}
		hog.start();

		int bursts = hog_bursts;
		auto asked = Clock::now();
		std::unique_lock lock(table);
		auto wait = Clock::now() - asked;
		bool hog_ran = hog_bursts != bursts;
		lock.unlock();

		// Cycle 0 is a rehearsal: pages fault in, and an emulator translates the code.
		if (cycle > 0) {
			missed += wait > DEADLINE;
			inverted += hog_ran;
			std::printf(" %.1f", Milliseconds(wait).count());
		}
		std::this_thread::sleep_until(next_cycle);
	}
	std::printf("\nmissed %ld of %ld deadlines; the hog ran during %ld of the waits\n", missed, cycles,
		    inverted);
}
