/* SPDX-License-Identifier: MIT OR Apache-2.0 */
/* Powers and logarithms without floating point, good to 2 parts in 100,000. */
#pragma once

#include "window.h"

#define LN_2 0.69314718056

/* The position of the highest set bit, by halving the range five times. */
static __always_inline __u32 highest_bit(__u32 value)
{
	__u32 bit = 0;

	for (__u32 width = 16; width; width /= 2) {
		/* All ones if the upper half has a bit. No branch for the verifier to follow. */
		__u32 step = (0 - (__u64)(value >> width)) >> 32 & width;

		value >>= step;
		bit += step;
	}
	return bit;
}

/* For x >= 1. With x = m 2^n and z = (m - 1)/(m + 1), ln m = 2 (z + z^3/3 + z^5/5 + ...). */
static __always_inline fixed fixed_log2(fixed x)
{
	__u32 n = highest_bit(x >> 32);
	fixed m = x >> n;
	fixed z = ((m - ONE) << 32) / (m + ONE);
	fixed z2 = z * z >> 32;
	fixed series = FIXED(1.0 / 5) + (z2 * FIXED(1.0 / 7) >> 32);

	series = FIXED(1.0 / 3) + (z2 * series >> 32);
	series = ONE + (z2 * series >> 32);
	return n * ONE + 4 * ((z * series >> 32) * FIXED(0.5 / LN_2) >> 32);
}

/* For x < 31. The fraction f goes through the series of exp(f ln 2). */
static __always_inline fixed fixed_exp2(fixed x)
{
	fixed y = (x & (ONE - 1)) * FIXED(LN_2) >> 32;
	/* The sum has 31 fractional bits, so that its product with y fits. */
	__u64 sum = FIXED(0.5 / 720);

	sum = FIXED(0.5 / 120) + (y * sum >> 32);
	sum = FIXED(0.5 / 24) + (y * sum >> 32);
	sum = FIXED(0.5 / 6) + (y * sum >> 32);
	sum = FIXED(0.5 / 2) + (y * sum >> 32);
	sum = FIXED(0.5) + (y * sum >> 32);
	sum = FIXED(0.5) + (y * sum >> 32);
	return sum << ((x >> 32) + 1);
}
