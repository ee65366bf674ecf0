// SPDX-License-Identifier: GPL-2.0
/* Keeps the kernel's clock at link time, and runs its timers as they fall due. */
#include <linux/hrtimer.h>
#include <linux/interrupt.h>
#include <linux/sched.h>
#include <linux/sched/stat.h>
#include <linux/wait.h>
#include "rig.h"

/*
 * Link time starts at a multiple of this. Timers are rounded to the tick and
 * coarser, so a result would otherwise depend on how long the set-up took.
 */
#define START_GRID (64ULL * NSEC_PER_SEC)
/* A longer wait is cheaper asleep, with the tick stopped, than tick by tick. */
#define WORTH_A_SLEEP (6 * TICK_NSEC)
/* A sleep may end this much late. */
#define SLEEP_MARGIN NSEC_PER_USEC

struct shared *shared;
bool cwndlab_holds_clock;

static u64 origin;
/* Where the kernel's clock stands. The shared clock may be ahead of it. */
static u64 reached;
static struct task_struct *sleeper;
/* Whether there is something for the rig since it began to wait. */
static bool has_news;
/* Programs wait here while the rig is awake. */
static DECLARE_WAIT_QUEUE_HEAD(turn);

/* Whether a program could run now, so that the rig must not move the clock past it. */
static bool programs_are_ready(void)
{
	return runs_programs && origin && (nr_running() > 1 || waitqueue_active(&turn));
}

static void sleep_until(u64 uptime)
{
	ktime_t until = ns_to_ktime(uptime - (programs_are_ready() ? 0 : SLEEP_MARGIN));

	sleeper = current;
	set_current_state(TASK_UNINTERRUPTIBLE);
	wake_up_all(&turn);
	schedule_hrtimeout_range(&until, 0, HRTIMER_MODE_ABS);
	sleeper = NULL;
}

static void finish_pending_work(void)
{
	while (local_softirq_pending())
		do_softirq();
	if (need_resched())
		schedule();
}

/* Lets time pass until then, or until a host has sent something. */
static void pass_until(u64 until)
{
	has_news = false;
	while (!has_news && (reached < until || !time_travel_to_next_timer())) {
		if (until - reached > WORTH_A_SLEEP || (reached < until && programs_are_ready())) {
			sleep_until(origin + until);
			reached = ktime_get_ns() - origin;
			until = max(until, reached);
		} else {
			u64 step = min(until - reached, time_travel_to_next_timer());

			reached += step;
			time_travel_pass(step);
		}
		finish_pending_work();
	}
}

void clock_start(struct shared *rigs)
{
	shared = rigs;
	cwndlab_holds_clock = true;
	origin = 0;
	reached = ktime_get_ns();
	pass_until(roundup(reached + NSEC_PER_SEC, START_GRID));
	origin = reached;
	reached = 0;
}

u64 clock_link_time(void)
{
	return origin ? ktime_get_ns() - origin : U64_MAX;
}

void clock_catch_up(void)
{
	if (shared && shared->now > reached) {
		time_travel_pass(shared->now - reached);
		reached = shared->now;
	}
}

/* Does what a call has left to do, and tells the rig how far it may go alone. */
void clock_settle(void)
{
	if (!shared)
		return;
	finish_pending_work();
	shared->now = reached;
	shared->next_timer = reached + (programs_are_ready() ? 0 : time_travel_to_next_timer());
}

void clock_wait(u64 until)
{
	pass_until(max(until, reached));
}

void clock_wake(void)
{
	has_news = true;
	if (sleeper)
		wake_up_process(sleeper);
}

void clock_release(void)
{
	shared = NULL;
	cwndlab_holds_clock = false;
	wake_up_all(&turn);
}

/* Returns when link time has begun and the rig is asleep, or when it has let the clock go. */
void clock_await_turn(void)
{
	wait_event(turn, origin && (!shared || (sleeper && !task_is_running(sleeper))));
}

/* Lets this much time pass for a program. The rig's alarm is a timer, so that is never overrun. */
void clock_charge(u64 nanos)
{
	for (clock_await_turn(); nanos && shared; clock_await_turn()) {
		u64 step = min(nanos, time_travel_to_next_timer());

		time_travel_pass(step);
		nanos -= step;
	}
}
