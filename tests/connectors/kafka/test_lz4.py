import numpy as np
import pytest

from edgetide.connectors.kafka.lz4 import decompressed


@pytest.mark.parametrize("options", [{}, {"block_linked": False, "store_size": False, "content_checksum": True}])
def test_arrow_reads_the_frames_of_the_lz4_package(options):
    data = np.random.default_rng(0).integers(0, 4, 300_000).tobytes()
    assert decompressed(pytest.importorskip("lz4.frame").compress(data, **options)) == data
