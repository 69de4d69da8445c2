import pytest

from service.roles.worker.progress import Progress
from service.roles.worker.scheduling import OverloadDetector
from service.simulator import Simulation, Switching, Wire
from service.store import Store
from service.store.areas import PendingAlerts, Run


def sheds(turns):
    """Each turn is the host's time, when its newest frame arrived, and that frame's own time, all in seconds."""
    overload = OverloadDetector()
    return [overload.must_shed(now, arrived, round(second * 1e6)) for now, arrived, second in turns]


def test_a_backlog_gets_every_refit_however_long_it_waits():
    assert not any(sheds((turn, 0, 2 * turn) for turn in range(100)))


def test_a_source_that_pauses_is_no_overload():
    assert not any(sheds([(0, 0, 0), (60, 60, 1), (61, 61, 2)]))


def test_refits_are_shed_while_the_worker_loses_to_real_time_and_not_after():
    falling_behind = [(2 * second, second, second) for second in range(6)]
    assert sheds([*falling_behind, (11, 10.5, 10.5)]) == [False] * 2 + [True] * 4 + [False]


@pytest.fixture
def simulation():
    return Simulation("case9")


@pytest.fixture
def progress(simulation):
    site = Wire(simulation).site()
    return Progress(site, Store(None, site).areas[0], None, PendingAlerts(0, []), 0)


def run_of(simulation, seconds):
    frames = simulation.run(seconds)
    return Run(frames, 0.0, f"{frames.time_us[-1]}-{simulation.physics.frame}", simulation.physics.frame)


def test_what_is_shed_is_counted(simulation, progress, monkeypatch):
    progress.take([run_of(simulation, 10)])
    monkeypatch.setattr(OverloadDetector, "must_shed", lambda *_: True)
    progress.take([run_of(simulation, 50)])  # a refit falls due within so long
    published, _ = progress.report(result=True, checkpoint=False)
    assert published.result.refits_shed > 0
    assert published.frames_shed == 0

    run_of(simulation, 2)  # it leaves the window unread
    progress.take([run_of(simulation, 1)])
    assert progress.report(result=True, checkpoint=False)[0].frames_shed == 60


def test_frames_that_break_the_estimators_are_passed_over(simulation, progress, caplog):
    broken = run_of(simulation, 2)
    object.__setattr__(broken.frames, "phasors", broken.frames.phasors[:, :3])
    progress.take([broken])
    assert "starting them afresh" in caplog.text
    progress.take([run_of(simulation, 10)])
    assert len(progress.report(result=True, checkpoint=False)[0].result.jacobians["network"].value)


def test_frames_that_are_gone_through_again_raise_only_what_is_new():
    simulation = Simulation("case9", switchings=[Switching(20, "L5"), Switching(25, "L5", closed=True)])
    site, runs = Wire(simulation).site(), [run_of(simulation, 27)]

    def raised_after(earlier):
        progress = Progress(site, Store(None, site).areas[0], None, earlier, 0)
        progress.take(runs)
        return progress.raised.alerts

    opened, closed = raised_after(PendingAlerts(0, []))
    onset_us = simulation.physics.start_us + 20_000_000
    assert raised_after(PendingAlerts(onset_us + 1_000_000, [])) == [closed]
    decided_sooner = opened.model_copy(update={"id": "other", "detected_at": opened.time})
    assert raised_after(PendingAlerts(onset_us, [decided_sooner])) == [closed]
