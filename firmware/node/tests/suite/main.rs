mod commands;
mod hostile;
mod rack;
mod workloads;
