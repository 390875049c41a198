"""Find stripes that have no period, such as curtains, shadows and the lines of a sensor."""
