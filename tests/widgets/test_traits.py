"""The workbench among other widgets: `observe`, `link`, and the thread that they are called on."""

import asyncio
import threading

import ipywidgets
import pytest

import varpro_workbench as vw


def linked(workbench, name, **limits):
    slider = ipywidgets.FloatSlider(**limits)
    ipywidgets.link((workbench.parameter(name), "value"), (slider, "value"))
    return slider


def test_observers_hear_of_each_change_once(analysis):
    workbench, heard = vw.Workbench(), []
    workbench.observe(heard.append, ["analysis", "result"])
    label = ipywidgets.Label()
    ipywidgets.dlink((workbench, "result"), (label, "value"), lambda r: f"{r and r.converged}")
    workbench.analysis = analysis
    assert [(each.name, each.old) for each in heard] == [("analysis", None), ("result", None)]
    assert (heard[0].new, heard[1].new, label.value) == (analysis, workbench.result, "False")
    workbench._session.choose(normalise=True)
    assert len(heard) == 2
    workbench._session.fit()
    workbench._session.wait()
    assert (heard[-1].new, label.value) == (workbench.history[0], "True")
    with pytest.raises(AttributeError):
        workbench.result = None


def test_a_slider_and_a_parameter_move_each_other(analysis):
    workbench = vw.Workbench(analysis)
    slider, narrow = linked(workbench, "k1", max=2), linked(workbench, "k2", max=0.04)
    assert slider.value == 0.8
    for slider.value in (0.7, 0.6):
        assert (
            workbench.result.rss
            == analysis.with_parameters(k1=slider.value).fit(max_iterations=0).rss
        )
    workbench._session.undo()
    assert slider.value == 0.8
    workbench._session.fit()
    workbench._session.wait()
    assert slider.value == pytest.approx(0.5, rel=0.02)
    # A slider that cannot reach the fitted value does not pull it back.
    assert (narrow.value, workbench.result.converged) == (0.04, True)


def test_what_a_slider_rounds_and_sends_back_is_no_edit(analysis):
    workbench = vw.Workbench(analysis)
    slider = linked(workbench, "k1", max=2, step=0.1)

    def after_the_page_sends(value):
        slider.set_state({"value": value})
        return workbench.analysis.parameters["k1"].value

    for value in (0.503, 0.71, 0.502):
        workbench.analysis = analysis.with_parameters(k1=value)
    assert [after_the_page_sends(each) for each in (0.5, 0.7, 0.5)] == [0.502] * 3
    assert [after_the_page_sends(each) for each in (0.6, 0.5)] == [0.6, 0.5]
    workbench.analysis = analysis.with_parameters(k1=0.71)
    slider.value = 0.7
    assert workbench.analysis.parameters["k1"].value == 0.7


def test_copies_links_bounds_and_parameters_that_go(analysis, data):
    two = analysis.replace(datasets={"water": data, "heavy": data})
    workbench = vw.Workbench(two.with_parameters(t0={"per": "dataset"}, k1={"max": 1}))
    linked(workbench, "t0[heavy]", max=1).value = 0.25
    assert workbench.result.parameters["t0"].value.values.tolist() == [0.05, 0.25]
    for name, words in [("t0", r"'t0\[water\]'"), ("k1[water]", "alone"), ("k", "no parameter")]:
        with pytest.raises(vw.WorkbenchError, match=words):
            workbench.parameter(name)
    k1, k2 = workbench.parameter("k1"), workbench.parameter("k2")
    for value, words in [(3, "outside"), ("fast", "Expected a number"), (float("nan"), "k1")]:
        with pytest.raises(vw.WorkbenchError, match=words):
            k1.value = value
        assert k1.value == 0.8
        assert words in workbench._session.failure
    workbench.analysis = analysis.with_parameters(k2={"expression": "k1 / 10"})
    k1.value = 0.5
    assert k2.value == pytest.approx(0.05)
    with pytest.raises(vw.WorkbenchError, match="follows k1 / 10"):
        k2.value = 1
    workbench.analysis = vw.flim.analysis(vw.examples.fluorescence_decay())
    with pytest.raises(vw.WorkbenchError, match="no parameter 'k1'"):
        k1.value = 0.4


def test_replies_and_observers_run_on_the_kernels_own_loop(analysis, monkeypatch):
    async def kernel():
        workbench, threads, done = vw.Workbench(analysis), {}, asyncio.Event()

        def note(what):
            threads.setdefault(what, set()).add(threading.current_thread())
            if len(threads) == 2:
                done.set()

        monkeypatch.setattr(workbench, "send", lambda *message: note("reply"))
        workbench.observe(lambda change: change.new.converged and note("fit"), "result")
        workbench._handle_custom_msg({"page": "one", "id": 1, "do": "fit"}, [])
        await asyncio.wait_for(done.wait(), 600)
        workbench._session.wait()
        return threads

    assert asyncio.run(kernel()) == {key: {threading.current_thread()} for key in ("reply", "fit")}
