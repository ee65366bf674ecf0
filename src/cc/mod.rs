//! Congestion controls: the catalogue, and registering, selecting and watching them.
