"""What the device keeps on disk: unconfirmed events, recent EEG, and clips to upload."""
