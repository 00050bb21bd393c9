"""Every constant of track management. docs/association.md gives the model that they belong to.

A *look* is one step in which some sensor could have seen the target. Rates that are learned start
from the values here. models/adaptive.py has the constants of motion.
"""

# Sensors
DETECTION_PROBABILITY = 0.75
"""Inside a sensor's footprint, before anything is known of it."""
DETECTION_LIMITS = 0.05, 0.98
"""No sensor is taken to be surer than this that it will miss a target, or that it will see it."""
STRAY, STRAY_VARIANCE = 0.1, 4.0
"""The share of detections whose error has a heavy tail, and how many times wider that begins."""
PRIOR_WEIGHT = 5.0
"""How many observations a sensor's starting values count for."""
LEARNING_WINDOW = 300.0
"""How many of the latest observations a value that is learned of a sensor rests on."""
SCORE_LIMITS = 0.05, 0.95
"""A detector's score is taken as the probability of a target, within these."""
CONFUSION = 0.01
"""The least share of a target's detections that give another class than most of them."""
GROUND = 3.0
"""A Doppler radar with more still returns than this in a scan is taken to see the ground."""
FURTHER = 0.5
"""How many returns a vehicle gives a Doppler radar in a scan, besides those merged into one."""
SIGHT = 3.0
"""A stated view reaches at least so many times its sensor's height along the ground."""
LEAST_OPENING = 0.3
"""In rad. A sensor's false rays are taken to be spread at least so widely."""
PARALLAX = 0.25
"""Two rays start a track if they give its distance to within this share."""

# Targets
ENDINGS, OCCLUSIONS = 0.005, 0.02
"""The chances, in each look, that a target ceases to exist, and that it becomes hidden."""
PRIOR_LOOKS = 30.0
"""How many looks those two count for."""
OCCLUSION_TIME = 0.5
"""For how long a target stays hidden, in s, on top of the time between two looks."""
CROSSING = 10.0
"""A new target may be so fast that it crosses its sensor's reach in this many scans."""
CONVOY = 4.0
"""A new target probably moves like a track that is within this many of that track's strides."""
STRANGERS = 0.05
"""The density of targets that were never seen, as a share of the density of all targets."""

# Clutter that lasts, such as a shore, a wake or rain
GLINT, STEADY = 0.4, 0.85
"""It is detected this share as often as the sensor's targets, and a target at least the second."""
GLINT_ODDS = 4.0
"""The most log odds that a first detection is given of being such clutter."""
COARSE = 12.0
"""The further log odds for each factor e by which it is over twice as coarse as the usual track."""
TRUSTED, SHARP = 3.0, 6.0
"""Mean log likelihood ratios of a track's detections. Above the first, sensors and rates are
learned from it. Above the second, a track that moves is no such clutter."""

# Decisions
CONFIRM, DELETE = 0.99, 0.002
"""The probabilities of existence at which a track is confirmed, and deleted. A tentative one that
began below the root of the second is deleted once it has fallen by that root."""
BRANCH = 0.005
"""The probability that another second detection of a new track needs, to be followed as well."""
COASTING, GOOD_POSITION = 2.5, 0.5
"""An undetected track is reported for so many times the time between looks. After that, it is
reported while its variance is under this share of its usual innovation's."""
STANDS_ALONE = 0.7
"""A drone that hears no other reports a track out of view only if it stands with this probability,
as it cannot know that another has looked there since."""
AMBIGUOUS = 0.05
"""An undetected track is too wide to take a detection once it covers so many false ones."""
