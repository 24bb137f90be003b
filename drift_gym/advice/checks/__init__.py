"""Checks of a reading. A doubt is a `Finding`, and stops the answer. A warning is a sentence."""
