// SPDX-License-Identifier: GPL-2.0
/* What fdinfo and debugfs show, and to whom. */
#include <regex.h>
#include <sys/stat.h>

#include "selftest.h"

#define AWKWARD_NAME	"a b\\c\n\x7f\xe9=\"d"
#define ESCAPED_NAME	"a\\x20b\\x5cc\\x0a\\x7f\\xe9=\"d"

enum counter { BLOCK, BOOST, HANDOVER, DEADLOCK, OWNER_DEATH, REPAIR, COUNTER_COUNT };

static const char *const counter_names[] = {
	"block", "boost", "handover", "deadlock", "owner_death", "repair",
};

static void need_debugfs(void)
{
	if (!exists("/sys/kernel/debug/sched") && !exists(MODULE_DEBUGFS))
		skip("debugfs is not mounted at /sys/kernel/debug");
}

static char *fdinfo_path(struct lock *lock)
{
	return text("/proc/self/fdinfo/%d", lock->fd);
}

static unsigned long long id_of(struct lock *lock)
{
	return state_of(lock).id;
}

/* More keys may follow what is given. */
static bool has_line(const char *path, const char *start)
{
	char *contents = text("\n%s", read_file(path));

	return strstr(contents, text("\n%s\n", start)) || strstr(contents, text("\n%s ", start));
}

#define expect_line(path, ...) AT(check_line(path, text(__VA_ARGS__)))

static void check_line(const char *path, const char *start)
{
	char *contents, *line;

	if (has_line(path, start))
		return;
	for (contents = read_file(path); (line = strsep(&contents, "\n"));)
		printf("#   %s\n", line);
	fail("%s lacks '%s'", path, start);
}

TEST(fdinfo_has_the_fields_of_the_state, DEVICE_ONLY)
{
	struct lock *lock = lock_from(rtm_create(RTM_KIND_RWLOCK, 5, "table"));
	struct actor *owner = new_actor(10), *reader = new_actor(30);
	const char *path = fdinfo_path(lock);

	writes(owner, lock);
	waits_to_read(reader, lock);
	waits_to_write(new_actor(20), lock);
	expect_eq(read_field(path, "rtm-id:"), id_of(lock));
	expect_line(path, "rtm-name:\ttable");
	expect_line(path, "rtm-kind:\trwlock");
	expect_eq(read_field(path, "rtm-owner:"), owner->tid);
	expect_eq(read_field(path, "rtm-owner-died:"), 0);
	expect_eq(read_field(path, "rtm-readers:"), 0);
	expect_eq(read_field(path, "rtm-max-readers:"), 5);
	expect_eq(read_field(path, "rtm-waiters:"), 2);
	expect_eq(read_field(path, "rtm-top-priority:"), 30);

	exits(owner);
	returns(reader, -EOWNERDEAD);
	expect_eq(read_field(path, "rtm-owner:"), 0);
	expect_eq(read_field(path, "rtm-owner-died:"), 1);
	expect_eq(read_field(path, "rtm-readers:"), 1);
	expect_line(fdinfo_path(new_mutex()), "rtm-kind:\tmutex");
}

TEST(fdinfo_has_no_lock_before_create, DEVICE_ONLY)
{
	expect(!strstr(read_file(fdinfo_path(lock_from(rtm_open()))), "rtm-id"));
}

static struct actor *new_named_actor(int priority, const char *name)
{
	struct actor *actor = new_actor(priority);

	expect_eq(pthread_setname_np(actor->thread, name), 0);
	return actor;
}

TEST(graph_lists_locks_holders_and_waiters, DEVICE_ONLY)
{
	struct lock *table = lock_from(rtm_create(RTM_KIND_RWLOCK, 4, "table"));
	struct lock *mutex = lock_from(rtm_create(RTM_KIND_MUTEX, 0, "queue"));
	struct actor *readers[] = { new_named_actor(10, "worker"), new_named_actor(0, "worker") };
	struct actor *writer = new_named_actor(20, "control"), *late = new_named_actor(15, "late");
	struct actor *urgent = new_named_actor(30, "urgent");
	unsigned long long table_id = id_of(table), mutex_id = id_of(mutex);

	need_debugfs();
	reads(readers[0], table);
	reads(readers[1], table);
	takes(writer, mutex);
	waits_to_write(writer, table);
	waits_to_read(late, table);
	waits(urgent, mutex);

	expect_line(GRAPH, "lock id=%llu kind=rwlock max_readers=4 owner_died=0 name=table", table_id);
	expect_line(GRAPH, "lock id=%llu kind=mutex max_readers=0 owner_died=0 name=queue", mutex_id);
	for (int i = 0; i < 2; i++)
		expect_line(GRAPH, "holder lock=%llu mode=read tid=%d base=%d effective=30 comm=worker",
			    table_id, readers[i]->tid, i ? 0 : 10);
	expect_line(GRAPH, "waiter lock=%llu mode=write tid=%d base=20 effective=30 comm=control",
		    table_id, writer->tid);
	expect_line(GRAPH, "waiter lock=%llu mode=read tid=%d base=15 effective=15 comm=late",
		    table_id, late->tid);
	expect_line(GRAPH, "holder lock=%llu mode=write tid=%d base=20 effective=30 comm=control",
		    mutex_id, writer->tid);
	expect_line(GRAPH, "waiter lock=%llu mode=write tid=%d base=30 effective=30 comm=urgent",
		    mutex_id, urgent->tid);
}

TEST(graph_forgets_what_has_ended, DEVICE_ONLY)
{
	struct lock *lock = lock_from(rtm_create(RTM_KIND_MUTEX, 0, "brief"));
	struct actor *owner = new_actor(10), *heir = new_actor(20);
	unsigned long long id = id_of(lock);

	need_debugfs();
	takes(owner, lock);
	waits(heir, lock);
	exits(owner);
	returns(heir, -EOWNERDEAD);
	releases(heir, lock);
	expect_line(GRAPH, "lock id=%llu kind=mutex max_readers=0 owner_died=1 name=brief", id);
	expect(!has_line(GRAPH, text("holder lock=%llu", id)));
	expect(!has_line(GRAPH, text("waiter lock=%llu", id)));
	must(close(lock->fd));
	expect(!has_line(GRAPH, text("lock id=%llu", id)));
}

TEST_EACH_LOCK(graph_has_a_lock_in_memory_while_it_is_contended, MEMORY_ONLY)
{
	struct actor *owner = new_named_actor(10, "owner"), *waiter = new_named_actor(30, "waiter");
	struct lock *lock = new_lock();
	struct rtm_state state = state_of(lock);
	unsigned long long id = state.id;

	need_debugfs();
	expect(id >= 1ULL << 52 && id != id_of(new_lock()));
	takes(owner, lock);
	expect(!has_line(GRAPH, text("lock id=%llu", id)));
	waits(waiter, lock);
	expect_line(GRAPH, "lock id=%llu kind=%s max_readers=%u owner_died=0 name=%s", id,
		    lock->is_rwlock ? "rwlock" : "mutex", state.max_readers, state.name);
	expect_line(GRAPH, "holder lock=%llu mode=%s tid=%d base=10 effective=30 comm=owner", id,
		    lock->take == RTM_IOC_LOCK ? "write" : "read", owner->tid);
	expect_line(GRAPH, "waiter lock=%llu mode=%s tid=%d base=30 effective=30 comm=waiter", id,
		    lock->wait == RTM_IOC_LOCK ? "write" : "read", waiter->tid);
	releases(owner, lock);
	gets_it(waiter);
	expect(!has_line(GRAPH, text("lock id=%llu", id)));
}

TEST(graph_has_a_lock_in_memory_while_its_readers_outnumber_the_slots, MEMORY_ONLY)
{
	struct lock *lock = new_rwlock(UNLIMITED);
	struct actor *readers[RTM_SLOTS + 1];
	unsigned long long id = id_of(lock);

	need_debugfs();
	for (int i = 0; i < ARRAY_SIZE(readers); i++) {
		expect(!has_line(GRAPH, text("lock id=%llu", id)));
		readers[i] = new_actor(10);
		reads(readers[i], lock);
	}
	for (int i = 0; i < ARRAY_SIZE(readers); i++)
		expect_line(GRAPH, "holder lock=%llu mode=read tid=%d", id, readers[i]->tid);
	for (int i = 0; i < ARRAY_SIZE(readers); i++)
		releases(readers[i], lock);
	expect(!has_line(GRAPH, text("lock id=%llu", id)));
}

TEST(graph_longer_than_a_page_is_whole, DEVICE_ONLY)
{
	int listed = 0;

	need_debugfs();
	for (int i = 0; i < 500; i++)
		lock_from(rtm_create(RTM_KIND_MUTEX, 0, "one-of-many"));
	for (char *rest = read_file(GRAPH); (rest = strstr(rest, " name=one-of-many")); rest++)
		listed++;
	expect_eq(listed, 500);
}

TEST(names_are_escaped, DEVICE_ONLY)
{
	struct lock *lock = lock_from(rtm_create(RTM_KIND_MUTEX, 0, AWKWARD_NAME));
	struct actor *owner = new_named_actor(10, AWKWARD_NAME);

	need_debugfs();
	takes(owner, lock);
	expect_line(fdinfo_path(lock), "rtm-name:\t%s", ESCAPED_NAME);
	expect_line(GRAPH, "lock id=%llu kind=mutex max_readers=0 owner_died=0 name=%s", id_of(lock),
		    ESCAPED_NAME);
	expect_line(GRAPH, "holder lock=%llu mode=write tid=%d base=10 effective=10 comm=%s",
		    id_of(lock), owner->tid, ESCAPED_NAME);
}

TEST(debugfs_is_for_root_only, DEVICE_ONLY)
{
	static const char *const paths[] = { GRAPH, COUNTERS };
	struct stat file;

	need_debugfs();
	/* The mount point keeps others out too, but its mode is the administrator's to change. */
	for (int i = 0; i < ARRAY_SIZE(paths); i++) {
		must(stat(paths[i], &file));
		expect_eq(file.st_uid, 0);
		expect_eq(file.st_mode & (S_IRWXG | S_IRWXO), 0);
	}
	drop_privileges();
	for (int i = 0; i < ARRAY_SIZE(paths); i++)
		expect(open(paths[i], O_RDONLY) < 0 && errno == EACCES);
}

/* How much a counter has grown since this was last asked. */
static long long growth(enum counter which)
{
	static long long seen[COUNTER_COUNT];
	long long before = seen[which];

	seen[which] = counter(counter_names[which]);
	return seen[which] - before;
}

static void start_counting(void)
{
	need_debugfs();
	for (int i = 0; i < COUNTER_COUNT; i++)
		growth(i);
}

TEST(counters_count_the_slow_paths)
{
	struct actor *owner = new_actor(10), *waiter = new_actor(30);
	struct lock *lock = new_mutex();

	start_counting();
	takes(owner, lock);
	waits(waiter, lock);
	expect_eq(growth(BLOCK), 1);
	expect_eq(growth(BOOST), 1);
	releases(owner, lock);
	gets_it(waiter);
	expect_eq(growth(BOOST), 1);
	expect_eq(growth(HANDOVER), 1);
	is_refused(waiter, lock);
	expect_eq(growth(DEADLOCK), 1);

	waits(owner, lock);
	growth(REPAIR);
	set_priority(owner, 40);
	eventually(growth(REPAIR));
	exits(waiter);
	returns(owner, -EOWNERDEAD);
	expect_eq(growth(OWNER_DEATH), 1);
}

TEST(counters_ignore_fast_paths_and_unrelated_tasks)
{
	struct lock *mutex = new_mutex(), *rwlock = new_rwlock(0), *futex = new_futex();
	struct actor *owner = new_actor(10), *waiter = new_actor(20);

	start_counting();
	takes(owner, mutex);
	releases(owner, mutex);
	reads(owner, rwlock);
	releases(owner, rwlock);
	writes(owner, rwlock);
	releases(owner, rwlock);

	takes(owner, futex);
	waits(waiter, futex);
	set_priority(waiter, 30);
	runs_at(owner, 30);
	releases(owner, futex);
	gets_it(waiter);
	exits(owner);
	for (int i = 0; i < COUNTER_COUNT; i++)
		AT(check_equal(counter_names[i], growth(i), 0));
}

TEST(no_kernel_address_is_shown, DEVICE_ONLY)
{
	struct lock *lock = new_rwlock(UNLIMITED);
	const char *paths[] = { fdinfo_path(lock), GRAPH, COUNTERS };
	struct rtm_state state;
	regex_t address;

	need_debugfs();
	reads(new_actor(10), lock);
	reads(new_actor(10), lock);
	waits_to_write(new_actor(20), lock);

	/* No honest field needs twelve digits, in either base. */
	expect_eq(regcomp(&address, "[0-9a-f]{12}", REG_EXTENDED | REG_ICASE | REG_NOSUB), 0);
	for (int i = 0; i < ARRAY_SIZE(paths); i++)
		expect_eq(regexec(&address, read_file(paths[i]), 0, NULL, 0), REG_NOMATCH);
	state = state_of(lock);
	expect(!state.pad && !state.reserved[0] && !state.reserved[1] && !state.reserved[2]);
	expect_eq(id_of(new_mutex()), state.id + 1);
}

/* Its id and its user address are long too, so only the kernel's half of the addresses counts. */
TEST(no_kernel_address_is_shown_of_a_lock_in_memory, MEMORY_ONLY)
{
	struct lock *lock = new_rwlock(UNLIMITED);
	regex_t address;

	need_debugfs();
	reads(new_actor(10), lock);
	waits_to_write(new_actor(20), lock);
	expect_line(GRAPH, "lock id=%llu", id_of(lock));
	expect_eq(regcomp(&address, "ff[0-9a-f]{14}|[0-9]{20}", REG_EXTENDED | REG_NOSUB), 0);
	expect_eq(regexec(&address, read_file(GRAPH), 0, NULL, 0), REG_NOMATCH);
}
