"""Evidence becomes alerts: the verdict on a window, its causes, their explanation, and the incidents they belong to."""
