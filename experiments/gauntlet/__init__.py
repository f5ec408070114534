"""The cases on which the speed of a sampler is measured."""
