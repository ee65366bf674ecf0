// SPDX-License-Identifier: GPL-2.0
/*
 * Every random number that the kernel draws for itself follows from
 * the run's seed alone. The generator is SplitMix64, and keeps no secret.
 */
#include "rig.h"

static u64 state;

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
void random_restart(u64 seed)
{
	state = ~seed;
}
