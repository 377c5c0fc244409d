"""Every function of Stan on the embedded backend, against CmdStan."""
