"""RNN-T and TDT models, such as Parakeet, with a beam search of our own."""
