from concurrent.futures import ThreadPoolExecutor

import scipy.linalg  # noqa: F401  (it has a BLAS of its own)
from threadpoolctl import threadpool_info, threadpool_limits

from varpro_workbench.core.threads import single_blas_thread


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_blas_is_held_and_released_whichever_threads_come_first_and_last():
    outside = threadpool_limits(2, "blas")
    with threadpool_limits(None):  # lets other threads set limits
        pass
    with ThreadPoolExecutor(1) as other:
        for _ in range(2):
            first, second = single_blas_thread(), single_blas_thread()
            first.__enter__()
            other.submit(second.__enter__).result()
            first.__exit__(None, None, None)
            assert blas_threads() == {1}
            other.submit(second.__exit__, None, None, None).result()
            assert blas_threads() == {2}
    outside.restore_original_limits()
    with threadpool_limits(None):
        pass
