"""Classical pipelines: the opponents of a learned one."""
