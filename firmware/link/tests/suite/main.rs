mod air;
mod clocks;
mod delivery;
mod hostile;
mod listening;
mod planning;
