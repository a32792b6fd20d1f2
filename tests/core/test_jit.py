from triqr._core.jit import kernel


def test_a_kernel_compiles_when_there_is_nowhere_to_cache_it():
    without_source_file = eval("lambda x: x + 1")
    assert kernel(without_source_file)(1) == 2
