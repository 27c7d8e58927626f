// SPDX-License-Identifier: GPL-2.0
/* A lock travels and ends as a descriptor does; a hold belongs to a thread. */
#include <sys/socket.h>
#include <sys/stat.h>

#include "selftest.h"

#define EXEC_VARIABLE	"RTM_SELFTESTS_HELD_FD"

struct descriptor_message {
	struct msghdr header;
	struct iovec data;
	char byte;
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
};

static struct cmsghdr *prepare_message(struct descriptor_message *message)
{
	*message = (struct descriptor_message){
		.header = { .msg_iov = &message->data, .msg_iovlen = 1,
			    .msg_control = message->control,
			    .msg_controllen = sizeof(message->control) },
		.data = { .iov_base = &message->byte, .iov_len = 1 },
	};
	return CMSG_FIRSTHDR(&message->header);
}

static void send_descriptor(int socket, int fd)
{
	struct descriptor_message message;
	struct cmsghdr *control = prepare_message(&message);

	control->cmsg_len = CMSG_LEN(sizeof(fd));
	control->cmsg_level = SOL_SOCKET;
	control->cmsg_type = SCM_RIGHTS;
	memcpy(CMSG_DATA(control), &fd, sizeof(fd));
	must(sendmsg(socket, &message.header, 0));
}

static int receive_descriptor(int socket)
{
	struct descriptor_message message;
	struct cmsghdr *control = prepare_message(&message);
	int fd;

	must(recvmsg(socket, &message.header, 0));
	expect_eq(control->cmsg_type, SCM_RIGHTS);
	memcpy(&fd, CMSG_DATA(control), sizeof(fd));
	return fd;
}

TEST_EACH_LOCK(a_forked_child_gets_the_lock_but_not_the_hold, PROCESSES)
{
	struct lock *lock = new_lock();
	pid_t child;

	expect_eq(thread_set_priority(0, 10), 0);
	expect_eq(lock_call(lock, lock->take), 0);
	child = new_child();
	if (!child) {
		expect_eq(thread_set_priority(0, 30), 0);
		expect_eq(lock_call(lock, RTM_IOC_UNLOCK), -EPERM);
		expect_eq(lock_call(lock, try_form(lock->wait)), -EBUSY);
		expect_eq(lock_call(lock, lock->wait), 0);
		_exit(-lock_call(lock, RTM_IOC_UNLOCK));
	}
	eventually(state_of(lock).waiters == 1 && thread_effective_priority(getpid()) == 30);
	expect_eq(lock_call(lock, RTM_IOC_UNLOCK), 0);
	expect_eq(exit_code(child), 0);
	is_free(lock);
}

static int fork_and_look_at_the_child(struct actor *self __attribute__((unused)))
{
	pid_t child = new_child();

	if (!child)
		_exit(thread_effective_priority(getpid()));
	return exit_code(child);
}

TEST(a_forked_child_gets_no_boost_and_its_exit_releases_nothing)
{
	struct actor *owner = new_actor(10);
	struct lock *lock = new_mutex();

	takes(owner, lock);
	waits(new_actor(30), lock);
	expect_eq(run_job(owner, fork_and_look_at_the_child, NULL), 10);
	holds(owner, lock, 1);
	runs_at(owner, 30);
}

TEST(a_lock_goes_over_a_socket_to_an_unprivileged_process, DEVICE_ONLY)
{
	struct actor *owner;
	struct lock *lock;
	int sockets[2];
	pid_t child;

	must(socketpair(AF_UNIX, SOCK_STREAM, 0, sockets));
	child = new_child();
	if (!child) {
		int fd;

		expect_eq(thread_set_priority(0, 30), 0);
		drop_privileges();
		fd = receive_descriptor(sockets[1]);
		_exit(-rtm_ioctl(fd, RTM_IOC_LOCK, NULL));
	}
	owner = new_actor(10);
	lock = new_mutex();
	takes(owner, lock);
	send_descriptor(sockets[0], lock->fd);
	runs_at(owner, 30);
	releases(owner, lock);
	expect_eq(exit_code(child), 0);
	expect_eq(lock_call(lock, RTM_IOC_LOCK), -EOWNERDEAD);
}

TEST(a_hold_outlives_the_descriptor_it_was_taken_through, DEVICE_ONLY)
{
	struct lock *lock = new_mutex();
	int sockets[2];

	must(socketpair(AF_UNIX, SOCK_STREAM, 0, sockets));
	expect_eq(lock_call(lock, RTM_IOC_LOCK), 0);
	send_descriptor(sockets[0], lock->fd);
	must(close(lock->fd));
	lock->fd = receive_descriptor(sockets[1]);
	state_is(lock, .flags = RTM_STATE_EXCLUSIVE, .owner = getpid());
	expect_eq(lock_call(lock, RTM_IOC_UNLOCK), 0);
}

/* What the program does in place of main() when exec_while_holding() starts it. */
static void __attribute__((constructor)) release_after_exec(void)
{
	const char *fd = getenv(EXEC_VARIABLE);

	if (!fd)
		return;
	expect_eq(thread_effective_priority(getpid()), 30);
	expect_eq(rtm_ioctl(atoi(fd), RTM_IOC_UNLOCK, NULL), 0);
	expect_eq(thread_effective_priority(getpid()), 10);
	exit(EXIT_SUCCESS);
}

static int exec_while_holding(struct actor *self)
{
	char variable[64];

	snprintf(variable, sizeof(variable), EXEC_VARIABLE "=%d", self->lock->fd);
	fcntl(self->lock->fd, F_SETFD, 0);
	execle("/proc/self/exe", "rtm-selftests", NULL, (char *[]){ variable, NULL });
	_exit(errno);
}

TEST_EACH_LOCK(a_hold_and_its_boost_last_across_exec, DEVICE_ONLY)
{
	struct actor *owner = new_process(10), *waiter = new_actor(30);
	struct lock *lock = new_lock();

	takes(owner, lock);
	waits(waiter, lock);
	start_job(owner, exec_while_holding, lock);
	expect_eq(exit_code(owner->tid), 0);
	gets_it(waiter);
}

/* The thread takes over the id of the process, whose first thread dies. */
TEST(exec_by_a_second_thread_keeps_only_its_own_holds, DEVICE_ONLY)
{
	struct lock *kept = new_mutex(), *lost = new_mutex();
	pid_t child = new_child();
	struct actor *waiter;

	if (!child) {
		struct actor *second = new_actor(10);

		expect_eq(lock_call(lost, RTM_IOC_LOCK), 0);
		takes(second, kept);
		runs_at(second, 30);
		run_job(second, exec_while_holding, kept);
		_exit(EXIT_FAILURE);
	}
	eventually(state_of(kept).owner);
	waiter = new_actor(30);
	starts(waiter, RTM_IOC_LOCK, kept);
	expect_eq(exit_code(child), 0);
	gets_it(waiter);
	expect_eq(lock_call(lost, RTM_IOC_LOCK), -EOWNERDEAD);
}

TEST_EACH_LOCK(the_last_close_of_a_held_lock_leaves_the_holder_sound, DEVICE_ONLY)
{
	struct actor *owner = new_actor(10), *waiter = new_actor(30);
	struct lock *closed = new_lock(), *other = new_lock();

	takes(owner, closed);
	takes(owner, other);
	if (variant == VARIANT_READ_HELD)
		reads(waiter, closed);
	must(close(closed->fd));
	waits(waiter, other);
	runs_at(owner, 30);
	exits(owner);
	returns(waiter, news_of_death(other));
}

TEST_EACH_LOCK(a_close_under_waiters_leaves_them_waiting, DEVICE_ONLY)
{
	struct actor *owner = new_actor(10), *first = new_actor(30), *second = new_actor(20);
	struct lock *lock = new_lock();

	takes(owner, lock);
	waits(first, lock);
	waits_timed(second, lock);
	must(close(lock->fd));
	still_waits(first);
	runs_at(owner, 30);
	is_interrupted(first);
	runs_at(owner, 20);
	/* This one has the last reference. */
	times_out(second);
	runs_at(owner, 10);
}

TEST_EACH_LOCK(a_closed_lock_is_still_handed_over_at_death, DEVICE_ONLY)
{
	struct actor *owner = new_actor(10), *waiter = new_actor(30);
	struct lock *lock = new_lock();

	takes(owner, lock);
	waits(waiter, lock);
	must(close(lock->fd));
	exits(owner);
	returns(waiter, news_of_death(lock));
	exits(waiter);
}

TEST(the_module_cannot_be_removed_while_in_use, DEVICE_ONLY)
{
	long long idle = module_references();
	struct actor *waiter = new_actor(30);
	struct lock *lock = lock_from(rtm_open());

	expect(module_refuses_to_go());
	must(close(lock->fd));

	lock = new_mutex();
	takes(new_actor(10), lock);
	waits(waiter, lock);
	must(close(lock->fd));
	expect(module_refuses_to_go());
	is_interrupted(waiter);
	eventually(module_references() <= idle);
}

TEST(the_device_is_not_open_to_everyone, DEVICE_ONLY)
{
	struct stat device;

	must(stat(RTM_DEVICE, &device));
	expect_eq(device.st_mode & S_IRWXO, 0);
	drop_privileges();
	expect_eq(rtm_open(), -EACCES);
}
