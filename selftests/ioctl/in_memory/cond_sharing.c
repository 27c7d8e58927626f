// SPDX-License-Identifier: GPL-2.0
/* A condition variable between processes that have it, and its mutex, at different addresses. */
#include "selftest.h"

#define POISON	0xa5

enum layout { SAME_PAGE, OTHER_PAGE, OTHER_FILE };

/* One process's addresses. */
struct view {
	struct lock *cond, *mutex;
	char *pages[2];
};

static int files[2];

static struct view new_view(enum layout layout)
{
	struct view view = { .pages = {
		map_page(NULL, files[0], 1, READ_WRITE, MAP_SHARED),
		map_page(NULL, files[layout == OTHER_FILE], layout != OTHER_PAGE, READ_WRITE, MAP_SHARED),
	} };

	view.cond = lock_like(new_cond(), view.pages[0] + 200);
	view.mutex = lock_like(new_mutex(), view.pages[layout != SAME_PAGE] + 100);
	return view;
}

/* Later processes have other data at the view's addresses, which a signal must leave alone. */
static struct actor *new_process_with(struct view *view, enum layout layout, int priority)
{
	struct actor *process;

	*view = new_view(layout);
	process = new_process(priority);
	for (int i = 0; i < 2; i++)
		memset(map_page(view->pages[i], -1, 0, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS), POISON,
		       getpagesize());
	return process;
}

static void is_untouched(struct view *view)
{
	for (int i = 0; i < 2 * getpagesize(); i++)
		expect_eq((unsigned char)view->pages[i % 2][i / 2], POISON);
}

static void share(enum layout layout)
{
	struct view high_view, low_view, owners;
	struct actor *high, *low, *owner;

	files[0] = new_file(2);
	files[1] = new_file(2);
	high = new_process_with(&high_view, layout, 30);
	low = new_process_with(&low_view, layout, 20);
	owner = new_process_with(&owners, layout, 10);

	for (int round = 0; round < 4; round++) {
		bool is_held = round / 2, is_broadcast = round % 2;

		waits_on(low, low_view.cond, low_view.mutex);
		waits_on(high, high_view.cond, high_view.mutex);
		if (is_held)
			takes(owner, owners.mutex);
		notifies(owner, is_broadcast ? RTM_CALL_BROADCAST : RTM_CALL_SIGNAL, owners.cond);
		if (is_held) {
			runs_at(owner, 30);
			releases(owner, owners.mutex);
		}
		wakes(high, high_view.mutex);
		if (!is_broadcast) {
			still_waits(low);
			signals(owner, owners.cond);
		}
		wakes(low, low_view.mutex);
		is_as_new(owner, owners.mutex);
	}
	is_untouched(&high_view);
	is_untouched(&low_view);
}

TEST(works_with_the_mutex_in_the_same_page, SHARED_ONLY)
{
	share(SAME_PAGE);
}

TEST(works_with_the_mutex_in_another_page, SHARED_ONLY)
{
	share(OTHER_PAGE);
}

TEST(works_with_the_mutex_in_another_file, SHARED_ONLY)
{
	share(OTHER_FILE);
}

TEST(boosts_before_the_waiter_runs_if_the_mutex_is_in_the_same_page, SHARED_ONLY)
{
	struct actor *waiter, *owner = new_actor(10), *hog;
	struct view waiters, owners;

	files[0] = new_file(2);
	waiter = new_process_with(&waiters, SAME_PAGE, 30);
	owners = new_view(SAME_PAGE);
	waits_on(waiter, waiters.cond, waiters.mutex);
	takes(owner, owners.mutex);
	hog = stall(waiter);
	signals(owner, owners.cond);
	runs_at(owner, 30);
	releases(owner, owners.mutex);
	stop_hog(hog);
	wakes(waiter, waiters.mutex);
}

/* The module cannot have told the holder's fast path that anybody waits. */
TEST(strands_no_waiter_that_has_yet_to_claim_the_mutex, SHARED_ONLY)
{
	struct actor *first, *second, *owner = new_actor(10), *hog;
	struct view firsts, seconds, owners;

	files[0] = new_file(2);
	files[1] = new_file(2);
	first = new_process_with(&firsts, OTHER_FILE, 30);
	second = new_process_with(&seconds, OTHER_FILE, 20);
	owners = new_view(OTHER_FILE);
	waits_on(first, firsts.cond, firsts.mutex);
	waits_on(second, seconds.cond, seconds.mutex);
	takes(owner, owners.mutex);
	hog = stall(first);
	broadcasts(owner, owners.cond);
	releases(owner, owners.mutex);
	stop_hog(hog);
	wakes(first, firsts.mutex);
	wakes(second, seconds.mutex);
	is_as_new(owner, owners.mutex);
}

TEST(lets_each_process_wait_with_a_private_mutex, SHARED_ONLY)
{
	struct lock *cond = new_cond(), *mutex = new_lock_in_place(PLACE_PRIVATE);
	struct actor *waiter = new_process(30), *its_owner = new_thread_of(waiter, 10);
	struct actor *signaller = new_actor(10);

	waits_on(waiter, cond, mutex);
	takes(its_owner, mutex);
	takes(signaller, mutex);
	signals(signaller, cond);
	runs_at(its_owner, 30);
	runs_at(signaller, 10);
	expect_eq(mutex->words->word, handle_of(signaller));
	releases(its_owner, mutex);
	wakes(waiter, mutex);
}

TEST(of_the_mutex_alone_boosts_a_holder_in_another_process, PRIVATE_ONLY)
{
	struct lock *cond = new_cond(), *mutex = new_lock_in_place(PLACE_SHARED);
	struct actor *owner = new_process(10), *waiter = new_actor(30);

	waits_on(waiter, cond, mutex);
	takes(owner, mutex);
	makes_call(owner, RTM_CALL_BROADCAST, cond, 0);
	state_is(cond, .waiters = 1, .top_priority = 30);
	signals(new_actor(5), cond);
	runs_at(owner, 30);
	releases(owner, mutex);
	wakes(waiter, mutex);
}
