// SPDX-License-Identifier: MIT OR Apache-2.0
/* The maps of notes alone, for src/loader/notes.rs to create. */
#include "note.h"
