// SPDX-License-Identifier: GPL-2.0
/* What ../prelude.h has an algorithm's module call. */
#include <linux/btf.h>
#include <linux/moduleparam.h>
#include <net/tcp.h>

int cwndlab_register_algorithm(struct tcp_congestion_ops *algorithm);
int cwndlab_skip_kfuncs(enum bpf_prog_type type, const struct btf_kfunc_id_set *set);

/* For each algorithm, a line with the name that we gave it and then its own. */
static char algorithms[PAGE_SIZE];
#undef MODULE_PARAM_PREFIX
#define MODULE_PARAM_PREFIX "cwndlab."
module_param_string(algorithms, algorithms, sizeof(algorithms), 0444);

/* Gives it a name that nothing else has, since it is often a changed copy of one of Linux's. */
int cwndlab_register_algorithm(struct tcp_congestion_ops *algorithm)
{
	static unsigned int count;
	size_t used = strlen(algorithms);

	snprintf(algorithms + used, sizeof(algorithms) - used, "module%u %.*s\n", count,
		 TCP_CA_NAME_MAX, algorithm->name);
	snprintf(algorithm->name, sizeof(algorithm->name), "module%u", count++);
	return tcp_register_congestion_control(algorithm);
}
EXPORT_SYMBOL(cwndlab_register_algorithm);

/* Offering functions to BPF programs takes BTF, which the module lacks. */
int cwndlab_skip_kfuncs(enum bpf_prog_type type, const struct btf_kfunc_id_set *set)
{
	return 0;
}
EXPORT_SYMBOL(cwndlab_skip_kfuncs);
