"""The paper's link on y and H: sizes, transmitter, interleaver, receiver, verdict and retries."""
