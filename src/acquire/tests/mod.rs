mod readings;
mod stuck_value;
