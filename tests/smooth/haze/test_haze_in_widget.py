"""The task haze in the widget: its offers, its slider and its first line."""

import numpy as np

from benchmarks.haze import counts
from tests.smooth.haze.test_preset_haze import EVEN, LIGHT, THICK, clear


def test_the_offer_leads_to_the_task_whose_slider_starts_at_none(desk):
    widget, layers = desk.widget, desk.viewer.layers
    desk.viewer.add_image(THICK, name="p")
    desk.run()
    widget.messages.buttons["Remove out-of-focus haze instead"].native.click()
    desk.settle()
    np.testing.assert_array_equal(layers["p structure"].data, clear(THICK).structure)
    control = widget.form.controls["haze_amount"]
    assert (control.slider.value, control.value) == (0, None)
    for end, amount in ((control.slider.min, 0), (control.slider.max, 2)):
        control.slider.value = end
        desk.run()
        np.testing.assert_array_equal(layers["p structure"].data, clear(THICK, amount).structure)


def test_the_first_line_says_when_nothing_was_worth_removing(desk):
    desk.viewer.add_image(EVEN, name="p")
    desk.run()
    assert desk.widget.messages.text.splitlines()[0] == "Nothing but noise was worth removing."
    desk.widget.form.start("haze")
    desk.run()
    assert desk.widget.messages.text.splitlines()[0] == "No haze was worth removing."


def test_a_widefield_stack_gets_a_button_for_3d(desk):
    desk.viewer.add_image(counts(LIGHT), name="p", scale=(3, 1, 1))
    desk.widget.form.start("haze")
    desk.run()
    desk.widget.messages.buttons["Solve in 3-D"].native.click()
    desk.settle()
    expected = clear(counts(LIGHT), axes=(0, 1, 2), spacing=(3, 1, 1)).structure
    np.testing.assert_array_equal(desk.viewer.layers["p structure"].data, expected)
    assert "Solve in 3-D" not in desk.widget.messages.buttons
