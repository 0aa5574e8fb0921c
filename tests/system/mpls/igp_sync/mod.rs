//! IGP synchronization and drain, with FRR's ospfd and isisd.

mod ring;
mod router;
mod triangle;
