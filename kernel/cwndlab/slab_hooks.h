/* SPDX-License-Identifier: GPL-2.0 */
/* For mm/slub.c, which has hooks at just the right places for a sanitizer that we leave out. */
#include "hooks.h"

#ifndef CONFIG_KASAN
#define kasan_kmalloc(cache, object, wanted, ...)                                              \
	({                                                                                     \
		if (unlikely(cwndlab_checks))                                                  \
			cwndlab_allocated(object, wanted, (cache)->red_left_pad, (cache)->size, \
					  _RET_IP_);                                           \
		(void *)(object);                                                              \
	})

#define kasan_slab_pre_free(cache, object, ...) \
	(unlikely(cwndlab_checks) && cwndlab_quarantines(object, (cache)->object_size, _RET_IP_))
#endif
