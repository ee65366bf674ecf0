// SPDX-License-Identifier: MIT OR Apache-2.0
/*
 * Kelly's Scalable TCP, with the constants of Xu, Harfoush and Rhee (IEEE
 * INFOCOM 2004). Below 16 packets it is standard TCP.
 *
 *   ACK:  w += 0.01
 *   loss: w *= 1 - 0.125
 */
#include "response.h"

#define LOW_WINDOW FIXED(16)

static __always_inline fixed increase(fixed w)
{
	/* A round brings one ACK for each whole packet. */
	return w < LOW_WINDOW ? ONE : (w >> 32) * FIXED(0.01);
}

static __always_inline fixed decrease(fixed w)
{
	return w < LOW_WINDOW ? FIXED(0.5) : FIXED(0.125);
}

RESPONSE_ALGORITHM(bpf_stcp);
