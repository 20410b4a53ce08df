"""All that the guarantee rests on: masks, the view, the error rules and the stepping loop."""
