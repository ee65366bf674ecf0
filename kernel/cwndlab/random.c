// SPDX-License-Identifier: GPL-2.0
/*
 * Every random number that the kernel draws for itself follows from
 * `cwndlab.seed=` alone. The generator is SplitMix64, and keeps no secret.
 */
#include <linux/init.h>
#include <linux/kstrtox.h>
#include "rig.h"

static u64 seed, state;

static u64 draw(void)
{
	u64 bits = state += 0x9e3779b97f4a7c15;

	bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
	bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
	return bits ^ bits >> 31;
}

bool cwndlab_random(void *buffer, size_t length)
{
	for (size_t done = 0; done < length; done += sizeof(u64)) {
		u64 bits = draw();

		memcpy(buffer + done, &bits, min(sizeof(bits), length - done));
	}
	return true;
}

/* So that a run's draws do not depend on how many the set-up took. */
void random_restart(void)
{
	state = ~seed;
}

static int __init take_seed(char *text)
{
	int error = kstrtou64(text, 10, &seed);

	state = seed;
	return error;
}
early_param("cwndlab.seed", take_seed);
