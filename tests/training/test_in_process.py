"""A forecaster's networks are trained by the same loop as a grid's."""

import jax
import numpy as np
import pytest

from jaxcast.training import loop
from jaxcast.training.in_process import BucketTrainer, Task
from jaxcast.training.program import Program
from jaxcast.training.slots import Slots
from tests import made


@pytest.fixture(scope="module")
def bucket():
    (bucket,) = made.plan(seeds=2, refit=True, learning_rate=0.3, patience=2, max_epochs=50).buckets
    return bucket


def test_a_fit_and_its_refit_give_a_grids_weights_and_forecast_nothing(bucket, monkeypatch):
    program = Program(bucket)
    in_a_grid = [loop.Progress(lane) for lane in bucket.lanes]
    list(loop.train(program, in_a_grid, 1, lambda: False))

    monkeypatch.delattr(Slots, "score")
    trainer = BucketTrainer(bucket)
    fits = trainer.train([Task(lane) for lane in bucket.lanes])
    tasks = [Task(lane, fit.best_epoch) for lane, fit in zip(bucket.lanes, fits, strict=True)]
    refits = trainer.train(tasks)
    for progress, fit, refit in zip(in_a_grid, fits, refits, strict=True):
        assert (fit.status, fit.best_epoch) == ("converged", progress.summary["best_epoch"])
        expected = program.shapes.layout.unflatten(progress.state.best)
        jax.tree.map(np.testing.assert_array_equal, refit.variables, expected)


@pytest.mark.parametrize("epochs", [0, 2])
def test_no_epoch_begins_once_training_is_told_to_stop(bucket, monkeypatch, epochs):
    begun = []
    begin = Slots.begin
    monkeypatch.setattr(Slots, "begin", lambda slots: begun.append(1) or begin(slots))
    with pytest.raises(InterruptedError):
        BucketTrainer(bucket).train([Task(lane) for lane in bucket.lanes], lambda: len(begun) >= epochs)
    assert len(begun) == epochs
