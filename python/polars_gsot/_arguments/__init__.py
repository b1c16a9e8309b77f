"""From what users pass to what the native module takes."""
