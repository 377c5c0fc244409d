"""Every kind of q that a saved fit can hold, with the drawing code of those no longer made."""
