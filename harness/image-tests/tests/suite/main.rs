mod bench;
mod faults;
mod stop_mode;
mod trials;
