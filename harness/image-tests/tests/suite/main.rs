mod bench;
mod faults;
mod serial;
mod stop_mode;
mod trials;
