"""`collect`: an agent's episodes, as data to train on."""
