import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

from jaxcgl import plot
from jaxcgl._learning.history import History

RUN = History._of([(10, 0.5, 0.6, 0.1, 0.9), (20, 0.05, 0.07, 0.01, 0.2)])


def test_one_history_gets_both_losses_on_new_labelled_axes():
    held_out, training = plot.training_curves(RUN)
    np.testing.assert_allclose(held_out.get_xydata(), [(10, 0.6), (20, 0.07)])
    np.testing.assert_allclose(training.get_xydata(), [(10, 0.5), (20, 0.05)])
    ax = training.axes
    assert (ax.get_xlabel(), ax.get_yscale()) == ("optimiser step", "log")
    plt.close(ax.figure)


def test_named_histories_differ_without_colour_on_the_given_axes():
    ax = Figure().subplots()
    lines = plot.training_curves({"a": RUN, "b": RUN}, ax)
    assert lines == list(ax.lines)
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["a, held out", "a, training", "b, held out", "b, training"]
    assert len({(line.get_marker(), line.get_linestyle()) for line in lines}) == 4


def test_anything_but_histories_is_refused():
    with pytest.raises(TypeError, match="history is a tuple"):
        plot.training_curves((None, RUN))
    with pytest.raises(ValueError, match="at least one History"):
        plot.training_curves({})
