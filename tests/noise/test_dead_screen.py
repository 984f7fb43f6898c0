import numpy as np

from fastrecov.noise import dead


def test_the_quick_look_misses_no_dead_area(monkeypatch):
    rng, planes = np.random.default_rng(0), []
    for _ in range(150):
        shape = rng.integers(1, 45, rng.integers(1, 4))
        planes.append(rng.normal(size=shape) * (rng.random(shape) < rng.choice([0.03, 0.2, 0.4])))
    quick = [dead.find_dead(plane) for plane in planes]
    assert 15 < sum(found is not None for found in quick) < 135
    monkeypatch.setattr(dead, "_may_be_constant", lambda _: True)
    for found, plane in zip(quick, planes, strict=True):
        np.testing.assert_array_equal(found, dead.find_dead(plane))
