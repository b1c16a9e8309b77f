"""What every part uses: the native module, optional packages and the process."""
