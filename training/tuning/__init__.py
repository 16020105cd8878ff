"""Finding what a camera needs beside its model."""
