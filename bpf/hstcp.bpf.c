// SPDX-License-Identifier: MIT OR Apache-2.0
/*
 * Floyd's HighSpeed TCP, with the response function that Xu, Harfoush and Rhee
 * (IEEE INFOCOM 2004) use: a straight line on log-log axes from a window of
 * L = 31 at a loss rate of 0.0015 to H = 83000 at 1e-7. RFC 3649 starts from 38
 * and 0.001 instead. Up to L it is standard TCP.
 *
 *   ACK:  w += a(w)/w    a(w) = 2 w^2 p(w) b(w) / (2 - b(w)), and at least 1
 *   loss: w *= 1 - b(w)  b(w) = 0.5 - 0.4 log(w/L) / log(H/L), and at least 0.1
 *
 * where p(w) = 0.0015 (L/w)^(1/d) and d = log(H/L) / log(0.0015/1e-7) = 0.8208.
 */
#include "logarithm.h"
#include "response.h"

#define L 31
#define LOG2_L 4.9541963
#define LOG2_H_OVER_L 11.3866274
/* w^2 p(w) = 0.0015 L^2 (w/L)^EXPONENT, with EXPONENT = 2 - 1/d. */
#define EXPONENT 0.7816696

/* log2(w/L), for w > L. */
static __always_inline fixed octaves(fixed w)
{
	return max(fixed_log2(w), FIXED(LOG2_L)) - FIXED(LOG2_L);
}

static __always_inline fixed b_at(fixed octaves)
{
	return FIXED(0.5) - min(scale(octaves, FIXED(0.4 / LOG2_H_OVER_L)), FIXED(0.4));
}

static __always_inline fixed increase(fixed w)
{
	fixed x, b, w2p;

	if (w <= FIXED(L))
		return ONE;
	x = octaves(w);
	b = b_at(x);
	w2p = 2 * scale(fixed_exp2(scale(x, FIXED(EXPONENT))), FIXED(0.0015 * L * L / 2));
	return max(scale(w2p, (b << 32) / (ONE - b / 2)), ONE);
}

static __always_inline fixed decrease(fixed w)
{
	return w <= FIXED(L) ? FIXED(0.5) : b_at(octaves(w));
}

RESPONSE_ALGORITHM(bpf_hstcp);
