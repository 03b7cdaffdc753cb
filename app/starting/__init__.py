"""What the browser gets in the seconds before Panel and the models are loaded. Nothing here imports them."""
