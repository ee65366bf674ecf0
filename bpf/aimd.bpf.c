// SPDX-License-Identifier: MIT OR Apache-2.0
/*
 * Additive increase and multiplicative decrease, with the constants that Xu,
 * Harfoush and Rhee (IEEE INFOCOM 2004) compare BIC against.
 *
 *   ACK:  w += alpha/w
 *   loss: w *= 1 - beta
 */
#include "response.h"

PARAMETER fixed alpha = FIXED(32);
PARAMETER fixed beta = FIXED(0.125);

static __always_inline fixed increase(fixed w)
{
	return alpha;
}

static __always_inline fixed decrease(fixed w)
{
	return beta;
}

RESPONSE_ALGORITHM(bpf_aimd);
