"""Many problems in one call: `over=`."""
